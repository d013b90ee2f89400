package op

import "github.com/remudadb/remuda/metaraft/view"

// OldestView returns the first view that a node still serves in full, once its
// view has changed. So gaining slots rejects no batch.
func OldestView(oldest view.Number, before, after *view.View) view.Number {
	// A view that was skipped may have held anything.
	if after.Number-before.Number <= 1 && after.Slots.Covers(&before.Slots) {
		return oldest
	}
	return after.Number
}
