package store

import (
	"slices"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Sampler notes which entries of some slots are in use, during the Sampling and
// Prepare phases of a migration. The target asks for those first.
type Sampler struct {
	slots view.SlotSet
	noted atomic.Uint64
	ring  [8192]atomic.Uint64
}

// NewSampler returns a sampler that has seen nothing.
func NewSampler(slots *view.SlotSet) *Sampler { return &Sampler{slots: *slots} }

// Hot returns the positions that were used last, in order.
func (p *Sampler) Hot() []op.Position {
	hot := make([]op.Position, min(p.noted.Load(), uint64(len(p.ring))))
	for i := range hot {
		hot[i] = op.Position(p.ring[i].Load())
	}
	slices.Sort(hot)
	// Zero is a place in the ring that was taken but not yet filled.
	return slices.DeleteFunc(slices.Compact(hot), func(p op.Position) bool { return p == 0 })
}

func (p *Sampler) note(cursors []index.Cursor) {
	for i := range cursors {
		if at := cursors[i].Position(); p.slots.Has(at.Slot()) {
			p.ring[(p.noted.Add(1)-1)%uint64(len(p.ring))].Store(uint64(at))
		}
	}
}
