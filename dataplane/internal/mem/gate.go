package mem

import (
	"context"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// Gate bounds the bytes that one kind of work holds. It admits any size while
// it is under its limit, so that large requests don't starve; the most that it
// holds is therefore its limit plus one request.
type Gate struct {
	limit   int64
	held    atomic.Int64
	waiters atomic.Int32
	room    *wake.Signal
}

// NewGate returns a gate that broadcasts on room whenever it opens again.
func NewGate(limit int64, room *wake.Signal) *Gate { return &Gate{limit: limit, room: room} }

// TryEnter admits bytes if the gate is open.
func (g *Gate) TryEnter(bytes int) bool {
	for held := g.held.Load(); held < g.limit; held = g.held.Load() {
		if g.held.CompareAndSwap(held, held+int64(bytes)) {
			return true
		}
	}
	return false
}

// Enter waits until the gate admits bytes.
func (g *Gate) Enter(ctx context.Context, bytes int) error {
	if g.TryEnter(bytes) {
		return nil
	}
	g.waiters.Add(1)
	defer g.waiters.Add(-1)
	return g.room.Until(ctx, func() bool { return g.TryEnter(bytes) })
}

// Contended reports whether the gate is shut, or has not yet let in all that waited.
func (g *Gate) Contended() bool { return g.waiters.Load() > 0 || g.held.Load() >= g.limit }

// Held returns the bytes that are admitted.
func (g *Gate) Held() int64 { return g.held.Load() }

// Leave gives back bytes that were admitted.
func (g *Gate) Leave(bytes int) {
	if held := g.held.Add(-int64(bytes)); held < g.limit && held+int64(bytes) >= g.limit {
		g.room.Broadcast()
	}
}
