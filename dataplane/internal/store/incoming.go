package store

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// Incoming is slots that the store serves while their records are still arriving.
//
// No operation runs at a position until the store has its entry, or knows that
// the source has none. An entry that arrives is installed only where there is
// none, and while a slot is incoming an emptied entry stays as index.Vacant. So
// a late copy never overwrites a write or revives a key. That holds across a
// crash too, when all of this is forgotten and the records arrive again.
type Incoming struct {
	slots view.SlotSet
	// arrived is, by slot, the hash below which every entry has arrived.
	arrived [view.Slots]atomic.Int64
	// Wanted rings when operations wait for entries.
	Wanted wake.Bell
	scans  atomic.Int32

	mu      sync.Mutex
	waiting []want
	ended   bool
}

// maxTableDepth is beyond that of a slot with a key at every position.
const maxTableDepth = 24

var (
	errNotIncoming = errors.New("the migration is over")
	// ErrIndexFull reports entries that the index has no memory for.
	ErrIndexFull = errors.New("the index is full")
)

// NewIncoming returns slots of which nothing has arrived.
func NewIncoming(slots *view.SlotSet) *Incoming {
	return &Incoming{slots: *slots, Wanted: wake.NewBell()}
}

// Scans returns how many scans wait for a slot to be complete.
func (in *Incoming) Scans() int { return int(in.scans.Load()) }

func (in *Incoming) covers(slot view.Slot) bool { return in != nil && in.slots.Has(slot) }

// lacks reports whether a position without an entry may have one at the source.
func (in *Incoming) lacks(p op.Position) bool {
	return in.covers(p.Slot()) && int64(p.Hash()) >= in.arrived[p.Slot()].Load()
}

// want is someone who waits for an entry.
type want struct {
	position op.Position
	waiter
}

func (in *Incoming) want(position op.Position, w waiter) {
	if in != nil {
		in.mu.Lock()
		defer in.mu.Unlock()
		if !in.ended {
			in.waiting = append(in.waiting, want{position, w})
			in.Wanted.Ring()
			return
		}
	}
	w.fetched()
}

// Pull is operations that wait for entries.
type Pull struct {
	// Positions are those that are still lacking, each once.
	Positions []op.Position

	waiting []want
}

// Take moves up to limit waiting operations to an empty pull.
func (in *Incoming) Take(pull *Pull, limit int) {
	in.mu.Lock()
	n := min(len(in.waiting), limit)
	pull.waiting = append(pull.waiting, in.waiting[:n]...)
	if in.waiting = slices.Delete(in.waiting, 0, n); len(in.waiting) > 0 {
		in.Wanted.Ring()
	}
	in.mu.Unlock()
	for _, p := range pull.waiting {
		if in.lacks(p.position) {
			pull.Positions = append(pull.Positions, p.position)
		}
	}
	slices.Sort(pull.Positions)
	pull.Positions = slices.Compact(pull.Positions)
}

// Done empties the pull. Its operations try again, and wait again if they must.
func (p *Pull) Done() {
	for _, waiting := range p.waiting {
		waiting.fetched()
	}
	p.Positions, p.waiting = p.Positions[:0], p.waiting[:0]
}

// End lets go of the operations that wait. It is called once nothing is lacking
// any more, or the store's ownership no longer has these slots as incoming.
func (in *Incoming) End() {
	in.mu.Lock()
	defer in.mu.Unlock()
	(&Pull{waiting: in.waiting}).Done()
	in.waiting, in.ended = nil, true
}

// Arrived records that all entries from from, where an earlier call for its
// slot left off, up to to have been installed.
func (s *Store) Arrived(in *Incoming, from, to op.Position) {
	for slot := from.Slot(); op.PositionOf(slot, 0) < to; slot++ {
		raise(&in.arrived[slot], int64(min(to, op.PositionOf(slot+1, 0))-op.PositionOf(slot, 0)))
	}
	s.room.Broadcast()
}

// Admits returns why the store can't take in so many more keys, or nil. If slots
// that have just left still take up the room, it waits for that until ctx ends.
func (s *Store) Admits(ctx context.Context, keys uint64) error {
	fits := func(taken int64) bool { return keys <= uint64(max(s.indexLimit()-taken, 0)/index.BytesPerEntry) }
	if !fits(s.index.Bytes()) {
		if !fits(s.Count(&s.ownership.Load().Kept) * index.BytesPerEntry) {
			return ErrIndexFull
		}
		s.shrinkIndex()
		if s.room.Until(ctx, func() bool { return fits(s.index.Bytes()) }) != nil {
			return ErrIndexFull
		}
	}
	return s.health.refusalCause()
}
