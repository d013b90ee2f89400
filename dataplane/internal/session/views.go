package session

import (
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/metaraft/view"
)

// views is the node's map, and which of its own views it still serves in full.
type views struct {
	mu      sync.Mutex
	current atomic.Pointer[served]
}

type served struct {
	cluster *view.Map
	own     view.View
	// oldest is the first view since the node last lost a slot.
	oldest view.Number
}

func (v *views) set(m *view.Map, id view.NodeID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	old, next := v.current.Load(), &served{cluster: m}
	if old != nil && old.cluster.Version >= m.Version {
		return
	}
	if node := m.Node(id); node != nil {
		next.own, next.oldest = node.View, node.View.Number
	}
	// A view that was skipped may have held anything.
	if old != nil && next.own.Number-old.own.Number <= 1 && next.own.Slots.Covers(&old.own.Slots) {
		next.oldest = old.oldest
	}
	v.current.Store(next)
}

// accepts is the one ownership check that a batch gets.
func (s *served) accepts(n view.Number) bool {
	// Zero is no view: it is what a node has that is not in the map.
	return s != nil && max(s.oldest, 1) <= n && n <= s.own.Number
}
