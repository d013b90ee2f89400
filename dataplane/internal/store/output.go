package store

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// LargeValue is the size above which a value that is read gets a buffer of its
// own. The operation that reads one is the last that its call executes.
const LargeValue = 32 << 10

// Output belongs to one goroutine that drives a session. It holds the values
// that one call has read, until Reset, and knows whether that call stalled.
type Output struct {
	store *Store
	// Completed is what Complete has finished, and Serials are their numbers.
	Completed []op.Op
	Serials   []op.Serial

	values  []byte
	large   []byte
	gated   int // bytes held in the store's gate for large values
	full    bool
	stalled bool
	mark    wake.Mark
}

// NewOutput returns an empty output.
func (s *Store) NewOutput() Output { return Output{store: s} }

// Reset gives back the values' memory.
func (o *Output) Reset() {
	o.store.pool.Put(o.values)
	o.store.pool.Put(o.large)
	if o.gated > 0 {
		o.store.largeGate.Leave(o.gated)
	}
	o.values, o.large, o.gated, o.full = nil, nil, 0, false
	o.Completed, o.Serials = o.Completed[:0], o.Serials[:0]
}

// ValueBytes returns the size of the values read, but for a large one.
func (o *Output) ValueBytes() int { return len(o.values) }

// Stalled reports whether the last call stopped because the store had no room.
func (o *Output) Stalled() bool { return o.stalled }

// Room returns a channel that is closed when a call that stalled is worth repeating.
func (o *Output) Room() <-chan struct{} { return o.store.room.After(o.mark) }

// Wait blocks until a call that stalled is worth repeating.
func (o *Output) Wait(ctx context.Context) error { return o.store.room.Wait(ctx, o.mark) }

// keep returns a copy of a value, or nil if there is no memory for it now.
func (o *Output) keep(value []byte) []byte {
	s := o.store
	if len(value) > LargeValue {
		if !s.largeGate.TryEnter(len(value)) {
			return nil
		}
		o.large, o.gated, o.full = append(s.pool.Get(len(value))[:0], value...), len(value), true
		return o.large
	}
	if o.values == nil {
		o.values = s.pool.Get(2 * LargeValue)[:0]
	}
	start := len(o.values)
	o.values = append(o.values, value...)
	o.full = len(o.values) > LargeValue
	return o.values[start:]
}

// adopt takes over the buffer of the large record that f fetched.
func (o *Output) adopt(f *fetch) {
	o.large, o.gated, o.full = f.buffers[0], f.gated, true
	f.buffers, f.gated = f.buffers[:0], 0
	f.reset(o.store)
}
