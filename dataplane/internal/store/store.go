package store

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// ErrClosed ends what waits for a store that has been closed.
var ErrClosed = errors.New("the store is closed")

// commitLog is a journal, in a directory or in the shared tier.
type commitLog interface {
	Append(c op.Commit, frames [][]byte, closing []byte) error
	Replay(from op.Commit, visit func(*journal.Commit) error) error
	Trim(needed op.Commit, appending bool) error
	Size() int64
	Close() error
}

// Store is a key-value store, shared by all cores.
type Store struct {
	config    Config
	limits    Limits
	journaled bool
	pool      *mem.Pool
	epochs    *epoch.Table
	index     *index.Index
	log       *hlog.Log
	journal   commitLog
	shelf     checkpoint.Shelf
	// shared is nil without a shared tier. So is pages, which an estate borrows from its heir.
	shared  *sharing
	pages   *hlog.Shared
	workers []*worker

	order order
	// clock is the time by which keys expire. It never goes back.
	clock atomic.Int64
	_     [mem.LineSize]byte

	// room gets a broadcast whenever an operation that stalled might go on.
	room        wake.Signal
	pendingGate *mem.Gate
	largeGate   *mem.Gate
	fetches     fetchers
	sessions    sessionTable
	commits     commits
	checkpoints checkpoints
	compaction  compaction
	expiry      expiry
	health      health
	heat        heat
	meters      meters
	watches     watches
	recovering  atomic.Bool

	ownership atomic.Pointer[Ownership]
	// pendingBySlot counts pending operations, and vacancies marks the slots
	// that may have vacant entries.
	pendingBySlot [view.Slots]atomic.Int32
	vacancies     [view.Slots]atomic.Bool
	reclaiming    sync.Mutex
	// reclaimed is a commit that holds every removal from the slots that are not kept.
	reclaimed atomic.Int64

	reservedMu sync.Mutex
	reserved   int64

	received received

	scanning sync.Mutex
	scanner  *scanner

	ctx        context.Context // ends when the store closes or fails
	cancel     context.CancelCauseFunc
	background sync.WaitGroup
}

// Open recovers the store in a directory, or creates it.
func Open(ctx context.Context, config Config) (*Store, error) {
	if config.Log == 0 {
		return nil, errors.New("a store needs a log id")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	s := newStore(context.WithoutCancel(ctx), config)
	if err := s.start(ctx, s.recover); err != nil {
		return nil, errors.Join(err, s.shutDown())
	}
	s.background.Go(s.runCheckpoints)
	s.background.Go(s.runCompaction)
	s.background.Go(s.runExpiry)
	s.background.Go(s.runColdExpiry)
	s.background.Go(s.runHealing)
	if s.journaled {
		s.background.Go(s.runCommits)
	}
	if s.shared != nil {
		s.shared.Lease.Notify(s.room.Broadcast)
		s.background.Go(s.runLease)
	}
	return s, nil
}

// newStore returns a store that has no log and no index yet. It ends with parent.
func newStore(parent context.Context, config Config) *Store {
	s := &Store{config: config, limits: config.Limits, journaled: config.CommitInterval > 0, pool: config.Pool}
	s.ctx, s.cancel = context.WithCancelCause(parent)
	if config.Sharing != nil {
		s.shared = &sharing{Sharing: *config.Sharing}
	}
	s.epochs = epoch.New(s.limits.Workers + backgroundWorkers)
	for i := range s.limits.Workers + backgroundWorkers {
		s.workers = append(s.workers, &worker{store: s, guard: s.epochs.Guard(i), scratch: scratch{pool: s.pool}})
	}
	s.pendingGate = mem.NewGate(s.limits.PendingBytes, &s.room)
	s.largeGate = mem.NewGate(s.limits.LargeBytes, &s.room)
	s.commits.urged, s.checkpoints.urged = wake.NewBell(), wake.NewBell()
	s.compaction.allowance.Store(unlimited)
	s.ownership.Store(cmp.Or(config.Ownership, ownAll()))
	s.recovering.Store(true)
	return s
}

// start runs a recovery, and ends the store if ctx ends first.
func (s *Store) start(ctx context.Context, recover func() error) error {
	stop := context.AfterFunc(ctx, func() { s.cancel(context.Cause(ctx)) })
	err := recover()
	if !stop() && err == nil {
		err = context.Cause(ctx)
	}
	return err
}

// Close makes everything durable and frees the store. Operations that are
// pending never run. No call may be under way or follow.
func (s *Store) Close() error {
	err := context.Cause(s.ctx)
	s.LosePatience()
	if err == nil {
		s.spendBallast()
		err = s.commitOnce()
	}
	if err = errors.Join(err, s.shutDown()); err == nil && s.shared == nil {
		// The next start writes a manifest. If there is no room for that, it will say so.
		_ = s.createBallast(int64(s.limits.PartFrame), 0)
	}
	return err
}

func (s *Store) shutDown() error {
	s.cancel(ErrClosed)
	s.background.Wait()
	if s.fetches.queue != nil {
		s.stopFetchers()
	}
	for session := range s.sessions.live {
		session.abandon()
	}
	s.epochs.Wait()
	for _, w := range s.workers {
		for i := range w.journals {
			s.commits.frames = w.journals[i].Take(s.commits.frames)
		}
	}
	s.releaseFrames()
	if s.index != nil {
		s.config.Budget.Charge(-int(s.index.Bytes()))
		s.index.Close()
	}
	if s.log != nil {
		s.log.Close()
	}
	if s.shared != nil && s.pages != nil {
		s.pages.Close()
	}
	if s.journal != nil {
		return s.journal.Close()
	}
	return nil
}

// Context ends when the store closes, or fails for good; its cause says why.
func (s *Store) Context() context.Context { return s.ctx }

// Journaled reports whether commits are on.
func (s *Store) Journaled() bool { return s.journaled }

// position returns where a key lies. The hash is part of the stored format.
func (s *Store) position(slot view.Slot, key []byte) op.Position {
	return hashPosition(slot, key, s.config.Seed, s.limits.HashMask)
}

func hashPosition(slot view.Slot, key []byte, seed view.HashSeed, mask uint32) op.Position {
	return op.PositionOf(slot, max(uint32(xxh3.HashSeed(key, uint64(seed))>>32)&mask, 1))
}

func raise(v *atomic.Int64, to int64) {
	for old := v.Load(); old < to && !v.CompareAndSwap(old, to); {
		old = v.Load()
	}
}

// pause waits for a duration or a bell, and reports whether the store is still open.
func (s *Store) pause(d time.Duration, bell wake.Bell) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-bell:
	case <-s.ctx.Done():
	}
	return s.ctx.Err() == nil
}

// within returns a context that also ends with the store.
func (s *Store) within(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(s.ctx, func() { cancel(context.Cause(s.ctx)) })
	return ctx, func() { stop(); cancel(nil) }
}

func (s *Store) identity() checkpoint.Identity {
	return checkpoint.Identity{Seed: s.config.Seed, Log: s.config.Log, Geometry: s.limits.Geometry}
}
