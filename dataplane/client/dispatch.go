package client

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// maxCalls bounds the calls that await the dispatcher. Further callers block.
const maxCalls = 1024

// call is one blocking operation on its way through the dispatcher.
type call struct {
	// mu lets a caller give up safely: once it has set abandoned, its buffers
	// are not read, and issued says for good whether they were.
	mu                sync.Mutex
	op                op.Op
	issued, abandoned bool

	done   Callback
	result chan Result
}

var spareCalls = sync.Pool{New: func() any {
	k := &call{result: make(chan Result, 1)}
	k.done = func(r *Result) {
		k.result <- Result{Value: bytes.Clone(r.Value), Fields: r.Fields, Int: r.Int, Float: r.Float, Err: r.Err}
	}
	return k
}}

func (c *Client) do(ctx context.Context, o *op.Op) Result {
	if err := ctx.Err(); err != nil {
		return Result{Err: because(ErrUnavailable, err)}
	}
	k := spareCalls.Get().(*call)
	k.op = *o
	// Trying without the contexts first spares the usual case their locks.
	select {
	case c.calls <- k:
	default:
		select {
		case c.calls <- k:
		case <-ctx.Done():
		case <-c.life.Done():
		}
	}
	select {
	case r := <-k.result:
		k.mu.Lock()
		k.op, k.issued = op.Op{}, false
		k.mu.Unlock()
		spareCalls.Put(k)
		return r
	case <-ctx.Done():
		return k.abandon(ctx.Err())
	case <-c.life.Done():
		return k.abandon(ErrClosed)
	}
}

func (k *call) abandon(cause error) Result {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.abandoned = true
	switch {
	case len(k.result) > 0:
		return <-k.result
	case k.issued && k.op.Code.Writes():
		return Result{Err: because(ErrOutcomeUnknown, cause)}
	default:
		return Result{Err: because(ErrUnavailable, cause)}
	}
}

func (k *call) issue(s *Session) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if !k.abandoned {
		k.issued = true
		s.enqueue(&k.op, k.done)
	}
}

// syncCall is one call of Client.Sync.
type syncCall struct {
	until generation
	loss  error
	// result has no buffer, so a loss counts as reported only if it was received.
	result chan error
	gone   <-chan struct{}
}

// Sync waits until the writes of all calls that have returned are durable.
// Other calls go on meanwhile. With commits off, it has the nodes take a checkpoint.
//
// If such a write may not stand, the next Sync returns [ErrOutcomeUnknown] or
// [ErrReplayFailed], and so do all that are waiting with it. Later ones do not.
func (c *Client) Sync(ctx context.Context) error {
	k := &syncCall{result: make(chan error), gone: ctx.Done()}
	for syncs := c.syncs; ; syncs = nil {
		select {
		case syncs <- k:
		case err := <-k.result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-c.life.Done():
			return ErrClosed
		}
	}
}

// dispatch drives the Client's session until Close. It never waits for one node
// in particular, and it replays after a crash though no call is under way.
func (c *Client) dispatch() error {
	s := c.session
	s.shared = true
	var waiting []*syncCall
	for {
		alarm := s.advance(true)
		before := s.syncing
		if waiting = answerSyncs(s, waiting); s.syncing != before {
			continue
		}
		calls := c.calls
		if s.full() {
			calls = nil
		}
		select {
		case k := <-calls:
			k.issue(s)
			// Callers that one reply woke together get to share the next batch.
			runtime.Gosched()
			for n := len(calls); n > 0 && !s.full(); n-- {
				(<-calls).issue(s)
			}
		case k := <-c.syncs:
			k.until = s.cut()
			waiting = append(waiting, k)
		case ev := <-s.events:
			s.handle(ev)
		case <-alarm:
		case <-s.routedBy.superseded:
		case <-c.closing:
			return s.Close()
		}
	}
}

// answerSyncs ends the calls of Sync that can end, and returns the rest. The
// session works towards the oldest, so that new ones can't starve it.
func answerSyncs(s *Session, waiting []*syncCall) []*syncCall {
	waiting = slices.DeleteFunc(waiting, func(k *syncCall) bool {
		select {
		case <-k.gone:
			return true
		default:
			return false
		}
	})
	for len(waiting) > 0 && s.reached(waiting[0].until) {
		k := waiting[0]
		waiting = slices.Delete(waiting, 0, 1)
		select {
		case k.result <- mergeLoss(k.loss, s.loss):
			for _, other := range waiting {
				other.loss = mergeLoss(other.loss, s.loss)
			}
			s.loss = nil
		case <-k.gone:
		}
	}
	if s.syncing = 0; len(waiting) > 0 {
		s.syncing = waiting[0].until
	}
	return waiting
}
