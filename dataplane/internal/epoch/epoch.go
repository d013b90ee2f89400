// Package epoch tells when every worker has seen a change to shared state,
// without stopping any of them: the paper's asynchronous cut.
//
// A worker reads shared state only between Enter and Exit, and never waits for
// I/O there. Whoever changes that state then calls Trigger or Wait. Once every
// worker that was inside has left, none can still act on the old state.
package epoch

import (
	"sync"
	"sync/atomic"
)

// Table tracks the workers of one store.
type Table struct {
	current atomic.Uint64
	waiting atomic.Int32 // len(actions), for Exit to read without the lock
	guards  []Guard

	mu      sync.Mutex
	actions []action // by rising epoch
}

type action struct {
	epoch uint64
	run   func()
}

// Guard is one worker's place in a Table. It fills two cache lines, so that
// workers share none.
type Guard struct {
	epoch atomic.Uint64 // zero outside
	table *Table
	_     [112]byte
}

// New returns a table for a fixed number of workers.
func New(workers int) *Table {
	t := &Table{guards: make([]Guard, workers)}
	t.current.Store(1)
	for i := range t.guards {
		t.guards[i].table = t
	}
	return t
}

// Guard returns the guard of the given worker.
func (t *Table) Guard(worker int) *Guard { return &t.guards[worker] }

// Enter starts a protected section.
func (g *Guard) Enter() { g.epoch.Store(g.table.current.Load()) }

// Exit ends a protected section, and runs the actions that waited for it.
func (g *Guard) Exit() {
	g.epoch.Store(0)
	if g.table.waiting.Load() > 0 {
		g.table.drain()
	}
}

// Trigger has run called once every worker that is now inside has left. It may
// be called from inside. The action runs on whichever goroutine leaves last,
// so it must be brief, and must not call the Table.
func (t *Table) Trigger(run func()) {
	t.mu.Lock()
	t.actions = append(t.actions, action{t.current.Add(1) - 1, run})
	t.waiting.Add(1)
	t.mu.Unlock()
	t.drain()
}

// Wait returns once every worker that is now inside has left, and the actions
// triggered so far have run. The caller must be outside.
func (t *Table) Wait() {
	done := make(chan struct{})
	t.Trigger(func() { close(done) })
	<-done
}

func (t *Table) drain() {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := t.current.Load()
	for i := range t.guards {
		if epoch := t.guards[i].epoch.Load(); epoch != 0 {
			oldest = min(oldest, epoch)
		}
	}
	for len(t.actions) > 0 && t.actions[0].epoch < oldest {
		t.actions[0].run()
		t.actions = t.actions[1:]
		t.waiting.Add(-1)
	}
}
