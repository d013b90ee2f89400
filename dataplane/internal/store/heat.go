package store

import (
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// heat estimates each slot's operations, and the bytes of their keys and values.
// One operation of each group, drawn at random, stands for all of it.
type heat [view.Slots]struct{ operations, bytes atomic.Uint64 }

// draw returns which of n operations stands for them.
func (w *worker) draw(n int) int {
	w.dice = w.dice*6364136223846793005 + 1442695040888963407
	return int(w.dice >> 32 * uint64(n) >> 32)
}

func (h *heat) add(slot view.Slot, operations, bytesEach int) {
	h[slot].operations.Add(uint64(operations))
	h[slot].bytes.Add(uint64(operations * bytesEach))
}

// SlotLoad returns a slot's estimated operations and bytes since the store was opened, and its keys.
func (s *Store) SlotLoad(slot view.Slot) (operations, bytes uint64, keys int64) {
	w := s.acquireSpare()
	defer w.release()
	return s.heat[slot].operations.Load(), s.heat[slot].bytes.Load(), s.index.Count(op.PositionOf(slot, 0), op.PositionOf(slot+1, 0))
}

// Capacity returns about how many keys the index can hold.
func (s *Store) Capacity() int64 { return s.indexLimit() / index.BytesPerEntry }
