package store

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

const (
	// checkpointPercent is the bytes of checkpoint written per 100 bytes of journal.
	// More shortens recovery, and costs throughput.
	checkpointPercent = 150
	// insertPercent is the same for new keys, which the journal has just once, so that
	// a checkpoint saves recovery little. At 100, the journal would stay at its bound.
	insertPercent = 115
)

// checkpoints is the state of checkpointing.
type checkpoints struct {
	// holdsWrites stalls writers: with commits off during a checkpoint, and
	// with commits on while the journal has outgrown its bound.
	holdsWrites atomic.Bool
	// credit is the bytes of checkpoint that are owed.
	credit atomic.Int64
	// wanted is the commit that someone waits for, with commits off.
	wanted atomic.Int64
	size   atomic.Int64
	rounds atomic.Uint64
	urged  wake.Bell
	hold   hold

	mu    sync.Mutex // admits one checkpointer
	parts checkpoint.Parts
	state checkpoint.State // beside the parts in the manifest
	// doubtful is set while a manifest that failed may be the one on disk.
	doubtful bool
	lastFile uint64
}

func (c *checkpoints) earn(frames [][]byte, least int) {
	size := frame.Aligned(1) // of the closing frame
	for _, b := range frames {
		size += frame.Aligned(len(b))
	}
	c.credit.Add(int64(max(size, least)) * checkpointPercent / 100)
}

// adjust owes more for what the checkpoint holds in vain, and less for new keys.
func (c *checkpoints) adjust(shrunk, inserted int) {
	c.credit.Add(int64(shrunk) - int64(inserted)*(checkpointPercent-insertPercent)/100)
}

// Checkpoint replaces the whole checkpoint, after which all earlier writes are
// durable and the journal is short.
func (s *Store) Checkpoint(ctx context.Context) error {
	ctx, cancel := s.within(ctx)
	defer cancel()
	c := &s.checkpoints
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.journaled {
		return s.commitByCheckpoint(ctx)
	}
	for start := s.order.open(); ; {
		if err := s.health.refusalCause(); err != nil {
			return err
		}
		// Parts begun in an earlier commit, or earlier in this one, may lack writes.
		if c.parts.Redo() > start {
			c.credit.Store(0)
			return nil
		}
		if s.order.open() == start {
			if err := s.coverAll(ctx); err != nil {
				return err
			}
		}
		if err := s.rollPart(ctx, false); err != nil {
			return err
		}
	}
}

func (s *Store) runCheckpoints() {
	c := &s.checkpoints
	for s.pause(s.limits.Tick/4, c.urged) {
		for s.ctx.Err() == nil && !s.health.full() && s.checkpointDue() {
			var err error
			if s.journaled {
				c.mu.Lock()
				err = s.rollPart(s.ctx, true)
				c.mu.Unlock()
			} else {
				err = s.commitOnce()
			}
			if s.report(checkpointWrites, err); err != nil {
				s.pause(s.limits.Tick, nil)
			}
		}
	}
}

func (s *Store) checkpointDue() bool {
	c := &s.checkpoints
	if !s.journaled {
		return op.Commit(c.wanted.Load()) > s.Durable() || s.health.failing(checkpointWrites)
	}
	size, overgrown := c.size.Load(), s.boundJournal()
	// More than one round is never owed.
	if excess := c.credit.Load() - size - s.limits.PartSize; excess > 0 {
		c.credit.Add(-excess)
	}
	return overgrown || c.credit.Load() >= s.limits.PartSize || s.health.failing(checkpointWrites)
}

// boundJournal holds writes while the journal has outgrown its bound, and
// reports whether it has. Commits call it too, since a part may be slow to end.
func (s *Store) boundJournal() bool {
	c := &s.checkpoints
	overgrown := s.journal.Size() > c.size.Load()+4*(s.limits.PartSize+s.limits.CommitSize)
	if held := c.holdsWrites.Swap(overgrown); held && !overgrown {
		s.room.Broadcast()
	} else if overgrown && !held {
		c.urged.Ring()
	}
	return overgrown
}

// rollPart replaces the oldest part while writes go on. The new part counts
// once the commit that covers its last byte is durable.
func (s *Store) rollPart(ctx context.Context, leisurely bool) error {
	c := &s.checkpoints
	if err := s.settleManifest(); err != nil {
		return err
	}
	_, from := c.parts.Next()
	part, err := s.writePart(ctx, from, s.order.open(), leisurely)
	if err == nil {
		err = s.coverAll(ctx)
	}
	if err != nil {
		return errors.Join(err, s.removeUnusedParts())
	}
	c.credit.Add(-min(s.limits.PartSize, max(c.credit.Load(), 0)))
	s.makeWay()
	defer c.hold.occupy()()
	if err := s.publish(c.parts.With(part), s.durableState()); err != nil {
		return err
	}
	if part.To == op.End {
		c.rounds.Add(1)
	}
	return s.dropReplaced()
}

// commitByCheckpoint is how a commit is made without a journal. Writes wait
// meanwhile, since nothing could make a snapshot exact afterwards.
func (s *Store) commitByCheckpoint(ctx context.Context) error {
	c := &s.checkpoints
	if err := s.settleManifest(); err != nil {
		return err
	}
	c.holdsWrites.Store(true)
	defer s.room.Broadcast()
	defer c.holdsWrites.Store(false)
	s.epochs.Wait()

	// Cuts add up in the state, which is durable only once a manifest holds it.
	cut, start := s.cutCommit(), timing.Now()
	s.commits.stateMu.Lock()
	s.commits.state.Apply(cut)
	s.commits.stateMu.Unlock()
	parts := c.parts
	for from := op.Position(0); from < op.End; {
		part, err := s.writePart(ctx, from, cut.Commit+1, false)
		if err != nil {
			return errors.Join(err, s.removeUnusedParts())
		}
		parts, from = parts.With(part), part.To
	}
	state := s.durableState()
	state.Log.End = s.log.Extent().End
	if err := s.publish(parts, state); err != nil {
		return err
	}
	c.rounds.Add(1)
	s.meters.commits.End(start)
	s.announce(cut.Commit, cut.Clock, cut.Log.Begin)
	return s.dropReplaced()
}

// publish replaces the manifest.
func (s *Store) publish(parts checkpoint.Parts, state checkpoint.State) error {
	c := &s.checkpoints
	manifest := checkpoint.Manifest{Identity: s.identity(), State: state, Parts: parts}
	if err := s.shelf.WriteManifest(&manifest); err != nil {
		c.doubtful = true
		return s.stopIfFatal(err)
	}
	failpoint.Hit("manifest-replaced")
	c.parts, c.state, c.doubtful = parts, state, false
	size, _ := parts.Totals()
	c.size.Store(size)
	return nil
}

// settleManifest writes the last good manifest again after one that failed.
// Only then can that one's parts go, so no more are written before.
func (s *Store) settleManifest() error {
	c := &s.checkpoints
	// After a failed sync there must be no other.
	if err := context.Cause(s.ctx); err != nil || !c.doubtful {
		return err
	}
	if err := s.publish(c.parts, c.state); err != nil {
		return err
	}
	return s.removeUnusedParts()
}

// dropReplaced deletes the files that the manifest no longer needs.
func (s *Store) dropReplaced() error {
	return errors.Join(s.removeUnusedParts(), s.journal.Trim(s.checkpoints.parts.Redo(), s.journaled))
}

func (s *Store) removeUnusedParts() error { return s.shelf.RemoveOthers(s.checkpoints.parts) }

// writePart snapshots positions, from the given one on, into a durable file.
func (s *Store) writePart(ctx context.Context, from op.Position, redo op.Commit, leisurely bool) (checkpoint.Part, error) {
	s.checkpoints.lastFile++
	part := checkpoint.Part{File: s.checkpoints.lastFile, From: from, To: from, Redo: redo}
	file, err := s.shelf.CreatePart(part.File)
	if err != nil {
		return part, err
	}
	snap := snapshot{store: s, limit: s.limits.PartFrame, tables: true}
	for err == nil && part.To < op.End && file.Size() < s.limits.PartSize {
		s.makeWay()
		start := time.Now()
		snap.buffer = s.pool.Get(snap.limit)[:frame.HeaderSize]
		for snap.full = false; !snap.full && part.To < op.End; {
			part.To = snap.take(part.To, op.End)
		}
		if err = context.Cause(ctx); err == nil {
			err = file.Write(snap.buffer)
		} else {
			s.pool.Put(snap.buffer)
		}
		// Unless it is falling behind, it leaves requests two thirds of its core.
		if leisurely && s.checkpoints.credit.Load() < 3*s.limits.PartSize && !s.checkpoints.holdsWrites.Load() {
			s.pause(min(2*time.Since(start), s.limits.Tick/10), nil)
		}
	}
	s.makeWay()
	part.Size, part.Entries = file.Size(), int64(snap.entries)
	return part, s.stopIfFatal(file.Finish(err))
}
