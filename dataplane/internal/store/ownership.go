package store

import (
	"context"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Ownership says which slots a store serves, and how. A worker reads it as it
// enters its epoch, so a change takes effect over a cut. It is never modified.
type Ownership struct {
	// Oldest is the first view that is still served in full.
	Oldest view.Number
	Slots  view.SlotSet
	// Kept is the slots whose records must stay: those, and any on their way out.
	Kept view.SlotSet

	// The rest are nil but in a migration. Operations on Frozen slots stall.
	Frozen   *view.SlotSet
	Sampler  *Sampler
	Incoming *Incoming
}

func ownAll() *Ownership {
	all := view.SlotRange(0, view.Slots-1)
	return &Ownership{Slots: all, Kept: all}
}

// Own changes the ownership, and returns once every worker has seen that.
func (s *Store) Own(o *Ownership) {
	before := s.ownership.Swap(o)
	s.epochs.Wait()
	if !o.Slots.Covers(&before.Slots) {
		s.watches.touchOutside(&o.Slots)
	}
	if !o.Kept.Covers(&before.Kept) {
		// Entries may have gone from those slots while they were still kept.
		raise(&s.reclaimed, int64(s.Latest()))
	}
	s.room.Broadcast()
}

// Ownership returns the present one.
func (s *Store) Ownership() *Ownership { return s.ownership.Load() }

// Serves reports whether the store has lost no slot since a view.
func (s *Store) Serves(n view.Number) bool { return n >= s.ownership.Load().Oldest }

// Owns reports whether the store serves the slots of all keys.
func (s *Store) Owns(keys []Key) bool {
	slots := &s.ownership.Load().Slots
	return !slices.ContainsFunc(keys, func(k Key) bool { return !slots.Has(k.Slot) })
}

// admit returns the operations before the first one on a frozen slot.
func (o *Ownership) admit(ops []op.Op) []op.Op {
	if o.Frozen != nil {
		for i := range ops {
			if o.Frozen.Has(ops[i].Slot) {
				return ops[:i]
			}
		}
	}
	return ops
}

// readable reports whether all of a slot's records are here, and are current.
func (o *Ownership) readable(slot view.Slot) bool {
	return (o.Frozen == nil || !o.Frozen.Has(slot)) && !o.Incoming.lacks(op.PositionOf(slot+1, 0)-1)
}

// AwaitReadable waits until a scan can start at from, which it can't in a slot
// that is frozen or incomplete, and returns how far toward to it may go.
func (s *Store) AwaitReadable(ctx context.Context, from, to op.Position) (op.Position, error) {
	o := s.ownership.Load()
	if in := o.Incoming; in.covers(from.Slot()) && !o.readable(from.Slot()) {
		in.scans.Add(1)
		defer in.scans.Add(-1)
	}
	err := s.room.Until(ctx, func() bool {
		o = s.ownership.Load()
		return o.readable(from.Slot()) && s.leased()
	})
	for slot := from.Slot(); op.PositionOf(slot, 0) < to; slot++ {
		if !o.readable(slot) {
			return op.PositionOf(slot, 0), err
		}
	}
	return to, err
}

// Settle waits until no operation on the given slots, which are frozen, is pending.
func (s *Store) Settle(ctx context.Context, slots *view.SlotSet) error {
	return s.room.Until(ctx, func() bool {
		for slot := range view.Slot(view.Slots) {
			if slots.Has(slot) && s.pendingBySlot[slot].Load() > 0 {
				return false
			}
		}
		return true
	})
}

// Count returns the number of keys in some slots.
func (s *Store) Count(slots *view.SlotSet) (keys int64) {
	w := s.acquireSpare()
	defer w.release()
	for first, last := range slots.Ranges() {
		keys += s.index.Count(op.PositionOf(first, 0), op.PositionOf(last+1, 0))
	}
	return keys
}
