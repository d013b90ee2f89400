package store

import (
	"context"
	"errors"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// fetchesAtOnce is how many chains a scan, a compaction or a recovery reads side by side.
const fetchesAtOnce = 128

// chainReader reads chains for background work.
type chainReader struct {
	scope   scope
	watch   hlog.Extent
	store   *Store
	fetches [fetchesAtOnce]fetch
	waiting sync.WaitGroup
}

func (r *chainReader) fetched() { r.waiting.Done() }

// coldParts returns where the chain at each of some positions leaves memory, or zero.
func (r *chainReader) coldParts(positions []op.Position) []hlog.Address {
	w := r.store.acquireSpare()
	defer w.release()
	addresses := make([]hlog.Address, len(positions))
	for i, p := range positions {
		c := w.latch(p)
		_, _, addresses[i] = w.inMemory(c.Entry())
		c.Unlock()
	}
	return addresses
}

// read fetches the chains from up to fetchesAtOnce addresses, side by side, and
// passes them to visit in order, until that returns false. The fetch of address
// zero is empty. Large records are read one at a time, just before their visit.
func (r *chainReader) read(ctx context.Context, addresses []hlog.Address, visit func(int, *fetch) bool) {
	s := r.store
	for i, a := range addresses {
		if f := &r.fetches[i]; a != 0 {
			f.from, f.scope, f.watch, f.smallOnly, f.owner = a, r.scope, r.watch, true, r
			r.waiting.Add(1)
			s.fetches.queue <- f
		}
	}
	r.waiting.Wait()
	more := true
	for i, a := range addresses {
		f := &r.fetches[i]
		if more && errors.Is(f.err, errLarge) {
			f.reset(s)
			f.from, f.smallOnly = a, false
			s.fetchNow(ctx, f)
		}
		more = more && visit(i, f)
		f.reset(s)
	}
}
