package store

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// backgroundWorkers keeps checkpoints and compaction from taking sessions' workers.
const backgroundWorkers = 2

// worker is the context in which operations execute: an epoch entry, a chunk
// of the tail and a journal buffer. A goroutine holds one briefly, and never
// while it waits for I/O, so nothing slow can delay a cut.
type worker struct {
	mu    sync.Mutex
	store *Store
	guard *epoch.Guard

	// These hold from acquire to release.
	memory    hlog.Memory
	mark      wake.Mark // of the store's room, from before anything could stall
	ownership *Ownership
	session   *Session // nil in a pipeline, and in background work
	// foreground is set for clients' work, and watched if any key is.
	foreground, watched bool
	// replay says that the operation redoes one that a crash undid, and so must not be refused.
	replay bool
	// keepPlace has an entry that loses its last record stay as a vacant one.
	keepPlace bool

	// cut is the order's cut when writing was last found possible, or zero to
	// have the next write check again.
	cut     uint64
	ticket  journal.Ticket
	journal *journal.Buffer // nil with commits off
	// journals alternate by commit: one fills while the other is taken.
	journals [2]journal.Buffer
	commit   op.Commit

	operations atomic.Int64
	dice       uint64

	sessionTally, pipelineTally tally

	chunk, chunkEnd hlog.Address
	// superseded and shrunk are bytes of garbage made, not yet added to the store's.
	superseded, shrunk int
	// inserted is the bytes of new keys' records, and insertSize those of the last one.
	inserted, insertSize int

	positions [groupSize]op.Position
	cursors   [groupSize]index.Cursor
	touches   [groupSize]touch
	lines     [groupSize * maxLinesPerOp]mem.Line
	// prefetched is how far a walk's records have been prefetched.
	prefetched op.Position
	chain      []record.Record
	scratch    scratch
	// valueLen is that of the last value read or set: a guess at the next one.
	valueLen int
	_        [mem.LineSize]byte
}

// outcome is how an attempt under a latch ended. Only done has changed anything.
type outcome uint8

const (
	done outcome = iota
	// stalled needs the worker released, and another attempt after the store's room.
	stalled
	// refused means that the store takes no writes; its health says why.
	refused
	// cold needs records from disk, or from the source of a migration.
	cold
	// crowded needs the index to grow; full means that it can't.
	crowded
	full
	// declined is a step of a pipeline that is not to run.
	declined
)

// acquire takes a worker and enters its epoch. It prefers the one at *hint,
// whose memory the caller's core is likely to have cached.
func (s *Store) acquire(hint *int) *worker {
	w := s.workers[*hint]
	for tries := 0; !w.mu.TryLock(); tries++ {
		*hint = (*hint + 1) % len(s.workers)
		if w = s.workers[*hint]; tries == len(s.workers) {
			w.mu.Lock()
			break
		}
	}
	s.tick()
	w.mark = s.room.Mark()
	w.guard.Enter()
	w.memory, w.ownership, w.cut, w.prefetched = s.log.Memory(), s.ownership.Load(), 0, 0
	w.watched = s.watches.count.Load() > 0
	if !w.memory.Mutable(w.chunk) {
		w.chunk, w.chunkEnd = 0, 0
	}
	return w
}

func (s *Store) acquireSpare() *worker {
	hint := s.limits.Workers
	return s.acquire(&hint)
}

func (w *worker) release() {
	if w.superseded != 0 || w.inserted != 0 {
		w.store.compaction.superseded.Add(int64(w.superseded))
		w.store.checkpoints.adjust(w.shrunk, w.inserted)
		w.superseded, w.shrunk, w.inserted = 0, 0, 0
	}
	w.session, w.foreground = nil, false
	w.scratch.release()
	w.guard.Exit()
	w.mu.Unlock()
}

// persist is for background work. It calls attempt with a worker until that no
// longer stalls, and returns its last outcome.
func (s *Store) persist(ctx context.Context, attempt func(*worker) outcome) (outcome, error) {
	for {
		w := s.acquireSpare()
		result, mark := attempt(w), w.mark
		w.release()
		if result != stalled {
			return result, context.Cause(ctx)
		}
		if err := s.room.Wait(ctx, mark); err != nil {
			return result, err
		}
	}
}

// beginWrite puts what follows, under c's latch, into the open commit and
// after the entry's earlier changes.
func (w *worker) beginWrite(c *index.Cursor) outcome {
	if w.store.order.cut.Load() != w.cut {
		if result := w.joinCommit(); result != done {
			return result
		}
	}
	if w.journal != nil {
		w.follow(c)
	}
	return done
}

func (w *worker) follow(c *index.Cursor) {
	if ahead := (c.Stamp() - index.Stamp(w.ticket)) & index.StampMask; ahead-1 < stampWindow {
		w.overtake(ahead)
	}
	c.SetStamp(index.Stamp(w.ticket))
}

func (w *worker) overtake(ahead index.Stamp) {
	if order := &w.store.order; uint64(w.ticket)+uint64(ahead) <= order.tickets.Load() {
		w.ticket = order.take()
		w.journal.SetTicket(w.ticket)
	}
}

// joinCommit checks that writing is possible, and moves to the open commit.
func (w *worker) joinCommit() outcome {
	s := w.store
	cut := s.order.cut.Load()
	commit := commitOf(cut)
	if s.health.refusal() != op.OK {
		return refused
	}
	if s.checkpoints.holdsWrites.Load() || s.commits.sizes[commit%2].Load() >= s.limits.CommitSize {
		return stalled
	}
	w.cut, w.commit = cut, commit
	s.commits.need(commit)
	if w.session != nil && w.session.commit != commit {
		w.session.join(commit)
	}
	if s.journaled {
		w.ticket, w.journal = s.order.take(), &w.journals[commit%2]
		w.journal.SetTicket(w.ticket)
	}
	return done
}

// reserveJournal makes size bytes fit. It can't fail, since the change is
// already made; instead the next write finds out if the commit is full.
func (w *worker) reserveJournal(size int) {
	if w.journal.Fits(size) {
		return
	}
	s := w.store
	if grown := w.journal.Reserve(size, s.pool, s.limits.JournalFrame); grown > 0 {
		if s.commits.sizes[w.commit%2].Add(int64(grown)) >= s.limits.CommitSize/2 {
			s.commits.urged.Ring()
			w.cut = 0
		}
	}
}

// below reports whether a record at the mutable address b may chain to a.
func (w *worker) below(a, b hlog.Address) bool { return a < b || !w.memory.Holds(a) }

// allocate returns size bytes of zeros in the mutable region, above the given address.
func (w *worker) allocate(size int, above hlog.Address) (hlog.Address, outcome) {
	if w.chunk+hlog.Address(size) > w.chunkEnd || !w.below(above, w.chunk) {
		chunkSize := w.store.limits.ChunkSize
		if size > chunkSize/4 {
			return w.allocateAtTail(size)
		}
		chunk, result := w.allocateAtTail(chunkSize)
		if result != done {
			return 0, result
		}
		w.chunk, w.chunkEnd = chunk, chunk+hlog.Address(chunkSize)
	}
	a := w.chunk
	w.chunk += hlog.Address(size)
	return a, done
}

func (w *worker) allocateAtTail(size int) (hlog.Address, outcome) {
	s := w.store
	if size > s.log.MaxAllocation() {
		return 0, full
	}
	if w.foreground {
		// A large value also passes through a request, the journal and a reply.
		if floor := s.limits.Geometry.Floor(); size > floor && int64(3*size+floor) > s.config.Budget.Total()-s.index.Bytes() {
			return 0, full
		}
		if s.compaction.behind() {
			return 0, stalled
		}
	}
	a, ok := s.log.Allocate(size)
	if !ok {
		return 0, stalled
	}
	if w.foreground {
		s.compaction.allowance.Add(-int64(size))
	}
	return a, done
}

// grow makes room in the index for an unlocked cursor. It returns crowded if
// the caller should try again.
func (w *worker) grow(c *index.Cursor) outcome { return w.afterGrowth(w.store.index.Grow(c)) }

// presize carries out a Table item.
func (w *worker) presize(it *item.Item) outcome {
	if result := w.afterGrowth(w.store.index.Presize(it.Position, uint(it.Offset), it.Keys)); result != crowded {
		return result
	}
	return done
}

func (w *worker) afterGrowth(growth index.Growth) outcome {
	switch growth {
	case index.NeedsTidying:
		w.store.index.Untidy.Ring()
		return stalled
	case index.Full:
		return full
	default:
		return crowded
	}
}
