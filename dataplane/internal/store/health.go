package store

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// source is a kind of I/O that can go wrong.
type source uint8

// While any source but reads fails, writes are refused. Each is tried again
// until it works.
const (
	// space stands for all writes that found the disk full.
	space source = iota
	journalWrites
	logWrites
	checkpointWrites
	reads
	sources
)

// ballastName is an empty file that sets disk space aside. Deleting it when the
// disk fills lets the writes that were already accepted commit. Being able to
// create it again is the sign that space has returned.
const ballastName = "ballast"

// health knows what is wrong with the store's I/O.
type health struct {
	status atomic.Uint32 // the op.Status that refuses writes, or op.OK
	mu     sync.Mutex
	errors [sources]error
	// ballast admits one goroutine that creates or deletes that file.
	ballast sync.Mutex
}

func (h *health) refusal() op.Status { return op.Status(h.status.Load()) }

func (h *health) full() bool { return h.refusal() == op.DiskFull }

func (h *health) failing(from source) bool {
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

// set records a source's state, and reports whether that is news.
func (h *health) set(from source, err error) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	changed := (h.errors[from] == nil) != (err == nil)
	h.errors[from] = err
	status := op.OK
	if h.errors[space] != nil {
		status = op.DiskFull
	} else if errors.Join(h.errors[:reads]...) != nil {
		status = op.StorageFault
	}
	h.status.Store(uint32(status))
	return changed
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// report records how an attempt at some I/O ended.
func (s *Store) report(from source, err error) {
	if s.failIfUnsynced(err); s.ctx.Err() != nil {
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

func (s *Store) setHealth(from source, err error) {
	if s.health.set(from, err) {
		s.room.Broadcast()
		if err != nil && s.config.Warn != nil {
			s.config.Warn(err)
		}
	}
}

// failIfUnsynced stops the store for good if err is a failed sync. The system
// may have dropped the data and marked it clean, so another sync would lie.
func (s *Store) failIfUnsynced(err error) error {
	if errors.Is(err, vfs.ErrSync) {
		s.health.set(journalWrites, err)
		s.cancel(err)
		s.room.Broadcast()
	}
	return err
}

func (s *Store) runHealing() {
	for s.pause(2*s.limits.Tick, nil) {
		// The space must go to the commits that are outstanding first.
		if s.health.full() && (!s.journaled || s.Latest() <= s.Durable()) {
			s.layBallast()
		}
	}
}

// layBallast sets space aside, and refuses writes unless there is some to spare beside it.
func (s *Store) layBallast() {
	size, spare := int64(s.limits.PartFrame), 2*int64(s.limits.Geometry.PageSize)
	if s.journaled {
		size += 2 * s.limits.CommitSize
	}
	s.health.ballast.Lock()
	file, err := s.config.Dir.Create(ballastName, vfs.Buffered)
	if err == nil {
		if err = file.Allocate(size + spare); err == nil {
			err = file.Truncate(size)
		}
		err = errors.Join(err, file.Close())
	}
	if !isFull(err) {
		// Any other error is for the real writes to find.
		s.setHealth(space, nil)
	}
	s.health.ballast.Unlock()
	if isFull(err) {
		s.report(space, fmt.Errorf("%d bytes must be free: %w", size+spare, err))
	}
}

func (s *Store) spendBallast() {
	s.health.ballast.Lock()
	defer s.health.ballast.Unlock()
	if err := s.config.Dir.Remove(ballastName); err != nil && !errors.Is(err, fs.ErrNotExist) && s.config.Warn != nil {
		s.config.Warn(err)
	}
}
