package metaraft

import (
	"context"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
)

// slowReadTime is how long a barrier takes before the leader counts as held up.
const slowReadTime = 200 * time.Millisecond

// batchReader lets concurrent linearizable reads share a barrier. A caller never
// joins one that has begun, which might miss what was committed before the call.
type batchReader struct {
	barrier func() (*state.State, error)

	mu   sync.Mutex
	next *readBatch
	// began is when the running barrier did, or zero. failed is the last one's outcome.
	began  time.Time
	failed bool
}

type readBatch struct {
	done  chan struct{}
	state *state.State
	err   error
}

func (r *batchReader) read(ctx context.Context) (*state.State, error) {
	r.mu.Lock()
	if r.next == nil {
		r.next = &readBatch{done: make(chan struct{})}
	}
	batch := r.next
	if r.began.IsZero() {
		r.began = time.Now()
		go r.run()
	}
	r.mu.Unlock()
	select {
	case <-batch.done:
		return batch.state, batch.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *batchReader) run() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next != nil {
		batch := r.next
		r.next, r.began = nil, time.Now()
		r.mu.Unlock()
		batch.state, batch.err = r.barrier()
		close(batch.done)
		r.mu.Lock()
		r.failed = batch.err != nil
	}
	r.began = time.Time{}
}

// prompt reports whether reads are being answered without delay.
func (r *batchReader) prompt() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.failed && (r.began.IsZero() || time.Since(r.began) < slowReadTime)
}
