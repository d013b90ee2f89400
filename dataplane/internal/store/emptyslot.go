package store

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// EmptySlot deletes the keys of a slot, one after the other, once that is complete
// and not frozen. It does nothing more once the store does not serve the slot.
func (s *Store) EmptySlot(ctx context.Context, slot view.Slot) (op.Status, error) {
	for from, end := op.PositionOf(slot, 0), op.PositionOf(slot+1, 0); from < end; {
		result, err := s.persist(ctx, func(w *worker) (result outcome) {
			if !w.ownership.Slots.Has(slot) {
				from = end
			} else if !w.ownership.readable(slot) || !s.leased() {
				return stalled
			}
			for step := 0; step < bucketsPerStep && from < end && result == done; step++ {
				from = s.index.Walk(from, end, &w.cursors[0], func(c *index.Cursor) bool {
					if c.Entry() != index.Vacant {
						if result = w.discard(c); result == done {
							w.touch(c)
						}
					}
					return result == done
				})
			}
			return result
		})
		if status := s.health.refusal(); err != nil || result == refused && status != op.OK {
			return status, err
		}
	}
	return op.OK, nil
}
