package resp

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/glob"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// maxPattern bounds the steps of one match, and matchWork those for which a
	// sweep keeps the store's scanner from others.
	maxPattern = 1 << 10
	matchWork  = 1 << 26
)

// sweep goes over the positions from from up to to that the store serves.
type sweep struct {
	ctx      context.Context
	store    *store.Store
	slots    *view.SlotSet
	from, to op.Position
	// batches counts the scans that stopped short, and work the steps that matching may have taken.
	batches, work int
	err           error
}

// sweep has answer give the command's reply. If a slot leaves meanwhile, its keys
// are another node's, and may have been dropped under the sweep; so that starts over.
func (c *call) sweep(from, to op.Position, answer func(*sweep)) {
	st, start := c.client.backend.Store, len(c.b)
	for {
		before := st.Ownership()
		s := sweep{ctx: c.client.ctx, store: st, slots: &before.Slots, from: from, to: to}
		if answer(&s); s.err != nil {
			c.rewind(start)
			c.answer(s.err)
			return
		}
		if st.Serves(before.Oldest) && st.Ownership().Slots.Covers(s.slots) {
			return
		}
		c.rewind(start)
	}
}

func (c *call) acceptPattern(pattern []byte) bool {
	if len(pattern) > maxPattern {
		c.failf("ERR pattern is too large: the limit is %d bytes", maxPattern)
	}
	return len(pattern) <= maxPattern
}

// next passes over the slots of other nodes, and reports whether anything is left.
func (s *sweep) next() bool {
	for s.from < s.to && !s.slots.Has(s.from.Slot()) {
		s.from = op.PositionOf(s.from.Slot()+1, 0)
	}
	if s.err == nil {
		s.err = context.Cause(s.ctx)
	}
	return s.from < s.to && s.err == nil
}

// reach waits until the next position can be read, and returns how far that holds.
func (s *sweep) reach() (end op.Position) {
	for end = s.from; end < s.to && s.slots.Has(end.Slot()); {
		end = op.PositionOf(end.Slot()+1, 0)
	}
	if end, s.err = s.store.AwaitReadable(s.ctx, s.from, min(end, s.to)); s.err != nil {
		return s.from
	}
	return end
}

// scan visits a batch of keys.
func (s *sweep) scan(visit func(store.Found) bool) {
	end, limit := s.reach(), s.work+matchWork
	if s.err != nil {
		return
	}
	s.from, s.err = s.store.Scan(s.ctx, s.from, end, func(found store.Found) bool { return visit(found) && s.work < limit })
	if s.from < end {
		s.batches++
	}
}

// count counts the keys of some whole slots.
func (s *sweep) count() int64 {
	end := s.reach()
	if s.err != nil {
		return 0
	}
	slots := view.SlotRange(s.from.Slot(), end.Slot()-1)
	s.from = end
	return s.store.Count(&slots)
}

func (s *sweep) matches(pattern, key []byte) bool {
	s.work += len(pattern) * len(key)
	return glob.Match(pattern, key)
}
