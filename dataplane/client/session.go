package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// Result is how an operation ended. It and its slices are valid only during the
// callback, which must not change their bytes.
type Result struct {
	// Key is the operation's key, or nil if that was over the limit.
	Key    []byte
	Value  []byte
	Fields []Field
	Int    int64
	Float  float64
	Err    error
}

// Callback receives an operation's result, once, on the goroutine of a call to
// its Session. It may issue operations; those never block, so it answers for
// their number. From a callback, Send does nothing, and Flush, Sync and Close
// return an error.
//
// With a nil Callback, the operation's error goes to the next Flush.
type Callback func(*Result)

// Session is one goroutine's pipeline, and is not safe for concurrent use.
//
// Issuing an operation copies its key and value into a batch, and blocks only
// for backpressure. Full batches go out unasked. Operations on one key take
// effect in the order issued; those on different keys may not.
//
// A Session makes progress only inside its own calls: that is where it runs
// callbacks, reconnects and replays. Call Sync before leaving it idle for long,
// and Close when done.
type Session struct {
	config
	atlas  *atlas
	ctx    context.Context //nolint:containedctx // It bounds the session's life.
	cancel context.CancelCauseFunc
	// detach stops watching for the end of the Client.
	detach func() bool
	// shared says that the operations come from independent callers, so that no
	// order holds between those that are outstanding together.
	shared bool

	arena    arena
	routedBy *edition
	// lanes starts with the lane of the slots that have no owner.
	lanes  []*lane
	events chan event
	timer  *time.Timer

	// outstanding counts the operations whose callbacks have yet to run.
	outstanding int
	generation  generation
	// syncing is the generation that a Sync waits for, or zero.
	syncing generation
	// pumping is set wherever a callback can run.
	pumping bool
	closed  bool
	// unheard waits for Flush, and loss for Sync. ended is for good.
	unheard, loss, ended error

	// Scratch space, here so that nothing is allocated per operation.
	result  Result
	decoded op.Op
	control [wire.BatchPrefix]byte

	routes [view.Slots]route
}

// maxEvents bounds the frames that await a session, whatever their size.
const maxEvents = 256

// NewSession starts a session. It connects to nodes as it needs them. When ctx
// ends or the Client is closed, so does the session, and its operations fail.
func (c *Client) NewSession(ctx context.Context) *Session {
	s := &Session{
		config:     c.config,
		atlas:      &c.atlas,
		arena:      arena{batchBytes: c.batchBytes},
		lanes:      []*lane{{}},
		events:     make(chan event, maxEvents),
		timer:      time.NewTimer(0),
		generation: 1,
	}
	s.ctx, s.cancel, s.detach = c.bind(ctx)
	s.adopt(c.atlas.current.Load())
	return s
}

// issue queues an operation before it waits, because the callbacks that run
// meanwhile may reuse the caller's buffers, or issue operations that must follow.
func (s *Session) issue(o *op.Op, done Callback) {
	if s.enqueue(o, done) && !s.pumping {
		s.relieve(s.lanes[s.routes[o.Slot]>>1])
	}
}

// enqueue never waits. It reports whether the operation began a batch.
func (s *Session) enqueue(o *op.Op, done Callback) (began bool) {
	if len(o.Key) > MaxKey || len(o.Value) > MaxValue || len(o.Field) > MaxValue || o.Offset > maxOffset || s.ended != nil {
		s.refuse(o.Key, s.objection(o), done)
		return false
	}
	o.Slot = view.SlotOf(o.Key)
	q, size := s.queueOf(o.Slot), maxOpOverhead+len(o.Key)+len(o.Value)+len(o.Field)
	var b *batch
	if n := len(*q); n > 0 && (*q)[n-1].fits(1, size) {
		b = (*q)[n-1]
	} else {
		b, began = s.arena.extend(q, size, s.generation), true
	}
	// Filled in place: copying an entry that was just built stalls the processor.
	b.entries = b.entries[:len(b.entries)+1]
	e := &b.entries[len(b.entries)-1]
	e.done, e.start, e.code, e.status, e.replay = done, uint32(len(b.frame)), o.Code, op.Pending, false
	b.frame = b.frame[:len(wire.AppendOp(b.frame, o))]
	s.outstanding++
	return began
}

// objection says why an operation can't be queued.
func (s *Session) objection(o *op.Op) error {
	switch {
	case len(o.Key) > MaxKey:
		return errKeyTooLarge
	case len(o.Value) > MaxValue || len(o.Field) > MaxValue:
		return errValueTooLarge
	case o.Offset > maxOffset:
		return errOffset
	}
	return s.ended
}

// refuse completes an operation that was never queued.
func (s *Session) refuse(key []byte, err error, done Callback) {
	if done == nil {
		s.noteUnheard(err)
		return
	}
	r := &Result{Err: err}
	if len(key) <= MaxKey {
		// Passing the caller's own slice on would move every key to the heap.
		r.Key = append([]byte{}, key...)
	}
	was := s.pumping
	s.pumping = true
	done(r)
	s.pumping = was
}

// Send sends what is buffered, as far as the window allows, and runs the
// callbacks of the replies that have arrived. It does not wait.
func (s *Session) Send() {
	if s.pumping {
		return
	}
	s.pumping = true
	s.poll(true)
	s.advance(true)
	s.pumping = false
}

// Flush sends what is buffered, and waits for every callback. It returns what
// ended the session, if something has. Otherwise it returns the first error
// since the last Flush of an operation issued with a nil callback;
// [ErrResultLost] does not count as one.
func (s *Session) Flush() error { return s.finish(func() {}) }

// Sync is Flush, and then waits until every write is durable. With commits off,
// that has the nodes take a checkpoint. It also returns [ErrOutcomeUnknown] or
// [ErrReplayFailed], once, if a write that was answered may not stand.
func (s *Session) Sync() error {
	err := s.finish(s.awaitDurable)
	return both(err, s.takeLoss())
}

// Close is Sync, except that it has no node with commits off take a checkpoint.
// Then it ends the session. Calling it again does nothing.
func (s *Session) Close() error {
	if s.pumping {
		return errInCallback
	}
	if s.closed {
		return nil
	}
	err := s.finish(func() {
		for _, l := range s.lanes {
			l.unsaved = nil
		}
		s.awaitDurable()
	})
	if s.closed = true; s.ended == nil {
		s.sayBye()
		s.end(ErrClosed)
	}
	return both(err, s.takeLoss())
}

// finish waits for every callback, and then for whatever more does.
func (s *Session) finish(more func()) error {
	if s.pumping {
		return errInCallback
	}
	s.pumping = true
	s.pump(true, func() bool { return s.outstanding == 0 })
	more()
	s.pumping = false
	err := s.unheard
	if s.unheard = nil; s.ended != nil && !errors.Is(err, s.ended) {
		return both(s.ended, err)
	}
	return err
}

func (s *Session) awaitDurable() {
	s.syncing = s.cut()
	s.pump(true, func() bool { return s.reached(s.syncing) })
	s.syncing = 0
}

// cut ends the present generation, and returns it.
func (s *Session) cut() generation {
	s.generation++
	return s.generation - 1
}

// reached reports whether all operations up to a generation are answered, and
// either durable or noted as a loss.
func (s *Session) reached(g generation) bool {
	return !slices.ContainsFunc(s.lanes, func(l *lane) bool {
		answers, durability := l.owes(g)
		return answers || durability
	})
}

func (s *Session) takeLoss() (loss error) {
	if !s.pumping {
		loss, s.loss = s.loss, nil
	}
	return loss
}
