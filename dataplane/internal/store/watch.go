package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Watch notices writes to some keys. It goes by their positions, so a write to
// another key with the same slot and hash counts too.
type Watch struct {
	positions []op.Position
	touched   atomic.Bool
}

// Touched reports whether a key has been written, or its slot has left. Under the
// keys' latches, that is exact.
func (w *Watch) Touched() bool { return w.touched.Load() }

// watches is all of a store's. While there are none, writers pay one branch.
type watches struct {
	count atomic.Int32
	// stripes count the watched positions by their hash, to keep most writers from the lock.
	stripes [4096]atomic.Int32

	mu sync.Mutex
	at map[op.Position][]*Watch
}

func (t *watches) stripe(p op.Position) *atomic.Int32 {
	return &t.stripes[p.Hash()%uint32(len(t.stripes))]
}

// Watch adds keys to a watch. It sees each write that a later read does not.
func (s *Store) Watch(w *Watch, keys []Key) {
	t := &s.watches
	t.mu.Lock()
	if t.at == nil {
		t.at = map[op.Position][]*Watch{}
	}
	for _, key := range keys {
		if p := s.position(key.Slot, key.Bytes); !slices.Contains(t.at[p], w) {
			t.at[p], w.positions = append(t.at[p], w), append(w.positions, p)
			t.stripe(p).Add(1)
			t.count.Add(1)
		}
	}
	t.mu.Unlock()
	s.epochs.Wait()
}

// Unwatch empties a watch.
func (s *Store) Unwatch(w *Watch) {
	t := &s.watches
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range w.positions {
		if t.at[p] = slices.DeleteFunc(t.at[p], func(other *Watch) bool { return other == w }); len(t.at[p]) == 0 {
			delete(t.at, p)
		}
		t.stripe(p).Add(-1)
		t.count.Add(-1)
	}
	w.positions = nil
	w.touched.Store(false)
}

// touch is called under the latch of a position that a client writes.
func (t *watches) touch(p op.Position) {
	if t.stripe(p).Load() > 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, w := range t.at[p] {
			w.touched.Store(true)
		}
	}
}

// touchOutside counts the keys in other slots as written, since they may be by the time those return.
func (t *watches) touchOutside(slots *view.SlotSet) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for p, watches := range t.at {
		for _, w := range watches {
			if !slots.Has(p.Slot()) {
				w.touched.Store(true)
			}
		}
	}
}
