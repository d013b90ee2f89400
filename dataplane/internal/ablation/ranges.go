package ablation

import (
	"slices"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// ranges is a set of slots as its ranges, in order.
type ranges struct {
	of            *view.SlotSet
	firsts, lasts []view.Slot
}

// latest saves listing the ranges again while the map stays the same.
var latest atomic.Pointer[ranges]

// Owns is the check that views replace: it hashes each key, and searches the
// owned ranges for it. The set must never change.
func Owns(owned *view.SlotSet, ops []op.Op) bool {
	r := latest.Load()
	if r == nil || r.of != owned {
		r = &ranges{of: owned}
		for first, last := range owned.Ranges() {
			r.firsts, r.lasts = append(r.firsts, first), append(r.lasts, last)
		}
		latest.Store(r)
	}
	for i := range ops {
		slot := view.SlotOf(ops[i].Key)
		if at, _ := slices.BinarySearch(r.lasts, slot); at == len(r.lasts) || slot < r.firsts[at] {
			return false
		}
	}
	return true
}
