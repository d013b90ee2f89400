package store

import (
	"context"
	"encoding/json"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// commits is the state of committing.
type commits struct {
	// needed is the latest commit that holds anything; an idle store makes none.
	needed  atomic.Int64
	durable atomic.Uint64
	// clock and begin are the time and the log's beginning in the durable commit.
	clock atomic.Int64
	begin atomic.Uint64
	// sizes is the journal memory of the open commit and the one before, by parity.
	sizes    [2]atomic.Int64
	urged    wake.Bell
	advanced wake.Signal
	lag      lag

	// mu admits one committer. It guards a commit that is cut but not yet durable.
	mu     sync.Mutex
	cut    *checkpoint.Cut
	frames [][]byte

	stateMu sync.Mutex
	state   checkpoint.State // as of the durable commit
}

func (c *commits) need(commit op.Commit) {
	if c.needed.Load() < int64(commit) {
		c.lag.note(commit, op.Commit(c.durable.Load()))
		raise(&c.needed, int64(commit))
	}
}

// Durable returns the latest durable commit.
func (s *Store) Durable() op.Commit { return op.Commit(s.commits.durable.Load()) }

// Latest returns a commit that holds all that any operation so far wrote or saw.
func (s *Store) Latest() op.Commit { return op.Commit(s.commits.needed.Load()) }

// Advanced gets a broadcast when Durable has risen.
func (s *Store) Advanced() *wake.Signal { return &s.commits.advanced }

// Urge asks for a commit to be made now rather than in its time.
func (s *Store) Urge(commit op.Commit) {
	switch {
	case commit <= s.Durable():
	case s.journaled:
		s.commits.urged.Ring()
	default:
		raise(&s.checkpoints.wanted, int64(commit))
		s.checkpoints.urged.Ring()
	}
}

// AwaitDurable urges a commit, up to Latest, and waits until it is durable or
// the store has stopped.
func (s *Store) AwaitDurable(ctx context.Context, commit op.Commit) error {
	s.Urge(commit)
	advanced := &s.commits.advanced
	for mark := advanced.Mark(); s.Durable() < commit; mark = advanced.Mark() {
		select {
		case <-advanced.After(mark):
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
	return nil
}

func (s *Store) runCommits() {
	for wait := s.config.CommitInterval; s.pause(wait, s.commits.urged); {
		start := time.Now()
		err := s.commitJournal()
		if s.report(journalWrites, err); err != nil {
			s.pause(s.limits.Tick, nil)
			s.commits.urged.Ring()
		}
		wait = s.config.CommitInterval - time.Since(start)
	}
}

// commitOnce makes one attempt to make everything so far durable.
func (s *Store) commitOnce() error {
	if s.journaled {
		return s.commitJournal()
	}
	s.checkpoints.mu.Lock()
	defer s.checkpoints.mu.Unlock()
	if s.Latest() <= s.Durable() {
		return nil
	}
	return s.commitByCheckpoint(s.ctx)
}

// commitJournal makes the commits up to Latest durable. After an error, the
// next call writes the same commit again.
func (s *Store) commitJournal() error {
	c := &s.commits
	c.mu.Lock()
	defer c.mu.Unlock()
	for latest := s.Latest(); s.Durable() < latest; {
		if err := context.Cause(s.ctx); err != nil {
			return err
		}
		if c.cut == nil {
			c.cut = s.cutCommit()
			for _, w := range s.workers {
				c.frames = w.journals[c.cut.Commit%2].Take(c.frames)
			}
			failpoint.Hit("commit-cut")
		}
		began, start := time.Now(), timing.Now()
		if err := s.append(c.cut, c.frames); err != nil {
			return s.stopIfFatal(err)
		}
		s.meters.commits.End(start)
		if s.shared != nil {
			// The log was not sealed then.
			s.shared.Lease.Renew(began)
		}
		s.checkpoints.earn(c.frames, s.limits.CommitWeight)
		s.boundJournal()
		s.releaseFrames()
		cut := c.cut
		c.cut = nil
		c.stateMu.Lock()
		c.state.Apply(cut)
		c.stateMu.Unlock()
		s.announce(cut.Commit, cut.Clock, cut.Log.Begin)
		failpoint.Hit("commit-announced")
	}
	return nil
}

// append makes a commit durable.
func (s *Store) append(cut *checkpoint.Cut, frames [][]byte) error {
	closing, err := json.Marshal(cut)
	if err != nil {
		return err
	}
	return s.journal.Append(cut.Commit, frames, closing)
}

// cutCommit opens the next commit, waits until no worker is left in the one
// before, and describes that.
func (s *Store) cutCommit() *checkpoint.Cut {
	cut := &checkpoint.Cut{Commit: s.order.open()}
	// Read first, so that what compaction moved from below is in this commit.
	cut.Log.Begin = hlog.Address(s.compaction.passed.Load())
	s.commits.sizes[(cut.Commit+1)%2].Store(0)
	s.order.advance(cut.Commit + 1)
	s.room.Broadcast()
	s.epochs.Wait()
	// Read last, so that they cover every address and every time that it names.
	cut.Log.End, cut.Clock = s.log.Extent().End, s.now()
	s.sessions.describe(cut)
	return cut
}

func (s *Store) announce(commit op.Commit, clock op.Time, begin hlog.Address) {
	s.commits.begin.Store(uint64(begin))
	s.commits.clock.Store(int64(clock))
	s.commits.durable.Store(uint64(commit))
	s.commits.advanced.Broadcast()
}

func (s *Store) releaseFrames() {
	for _, b := range s.commits.frames {
		s.pool.Put(b)
	}
	s.commits.frames = s.commits.frames[:0]
}

// durableState returns the state as of the durable commit.
func (s *Store) durableState() checkpoint.State {
	s.commits.stateMu.Lock()
	defer s.commits.stateMu.Unlock()
	return s.commits.state.Clone()
}

// coverAll waits for a commit that holds everything up to now, the log's extent too.
func (s *Store) coverAll(ctx context.Context) error {
	commit := s.order.open()
	s.commits.need(commit)
	return s.AwaitDurable(ctx, commit)
}
