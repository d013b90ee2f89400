package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// activity is a kind of I/O that can go wrong.
type activity uint8

// While any activity before reads fails, writes are refused. Each but syncs is
// tried again until it works.
const (
	syncs activity = iota
	// space stands for all writes that found the disk full.
	space
	journalWrites
	logWrites
	checkpointWrites
	reads
	compacting
	activities
)

// health knows what is wrong with the store's I/O.
type health struct {
	status atomic.Uint32 // the op.Status that refuses writes, or op.OK
	mu     sync.Mutex
	errors [activities]error
	// ballast admits one goroutine that creates or deletes that file.
	ballast sync.Mutex
}

func (h *health) refusal() op.Status { return op.Status(h.status.Load()) }

func (h *health) full() bool { return h.refusal() == op.DiskFull }

func (h *health) failing(from activity) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.errors[from] != nil
}

// worst returns the error that matters most, or nil.
func (h *health) worst() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, err := range h.errors {
		if err != nil {
			return err
		}
	}
	return nil
}

// refusalCause returns why writes are refused, or nil.
func (h *health) refusalCause() error {
	if h.refusal() == op.OK {
		return nil
	}
	return h.worst()
}

// refusedAs returns the error of background work that could not write.
func (s *Store) refusedAs(what string) error {
	return errors.Join(errors.New(what), s.health.refusalCause())
}

// set records an activity's state, and reports whether that is news.
func (h *health) set(from activity, err error) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	changed := (h.errors[from] == nil) != (err == nil)
	h.errors[from] = err
	status := op.OK
	if h.errors[space] != nil && h.errors[syncs] == nil {
		status = op.DiskFull
	} else if errors.Join(h.errors[:reads]...) != nil {
		status = op.StorageFault
	}
	h.status.Store(uint32(status))
	return changed
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// report records how an attempt at some I/O ended.
func (s *Store) report(from activity, err error) {
	if err = s.stopIfFatal(err); s.ctx.Err() != nil {
		return
	}
	if err != nil && s.recovering.Load() {
		s.cancel(err)
		return
	}
	if isFull(err) {
		s.setHealth(space, fmt.Errorf("the disk is full, so writes are refused until there is space: %w", err))
		s.spendBallast()
		err = nil
	}
	if from != space {
		s.setHealth(from, err)
	}
}

func (s *Store) setHealth(from activity, err error) {
	if s.health.set(from, err) {
		s.room.Broadcast()
		if err != nil && s.config.Warn != nil {
			s.config.Warn(err)
		}
	}
}

// Refusal returns why the store takes no writes, or nil.
func (s *Store) Refusal() error { return cmp.Or(context.Cause(s.ctx), s.health.refusalCause()) }

// stopIfFatal stops the store for good if err is a seal or a failed sync. After
// that, the system may have dropped the data and marked it clean, so another sync would lie.
func (s *Store) stopIfFatal(err error) error {
	if errors.Is(err, vfs.ErrSync) || errors.Is(err, tier.ErrSealed) {
		s.health.set(syncs, err)
		s.cancel(err)
		s.room.Broadcast()
	}
	return err
}
