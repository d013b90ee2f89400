package session

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// catchUp is how long a batch waits for the node to reach its view.
const catchUp = 250 * time.Millisecond

// views is the node's map, and which of its own views it still serves in full.
type views struct {
	mu      sync.Mutex
	current atomic.Pointer[served]
	changed wake.Signal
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
	if old != nil {
		next.oldest = op.OldestView(old.oldest, &old.own, &next.own)
	}
	v.current.Store(next)
	v.changed.Broadcast()
}

// awaitView gives the node a moment to hear of a view that a client already
// knows, as happens when it has just been given slots.
func (s *Server) awaitView(ctx context.Context, n view.Number) error {
	s.cluster.Refresh()
	ctx, cancel := context.WithTimeout(ctx, catchUp)
	defer cancel()
	return s.views.changed.Until(ctx, func() bool { return !s.views.current.Load().precedes(n) })
}

func (s *served) precedes(n view.Number) bool { return s.own.Number < n }

// accepts is the one ownership check that a batch gets.
func (s *served) accepts(n view.Number) bool {
	// Zero is no view: it is what a node has that is not in the map.
	return s != nil && max(s.oldest, 1) <= n && n <= s.own.Number
}
