package client

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Client is a handle on a cluster. It is safe for concurrent use, and
// concurrent callers share batches.
//
// Its calls return once the node has answered, which with the default
// acknowledgement mode is before a write is durable. If a call's context ends
// first, its error also matches [ErrOutcomeUnknown] if it may yet take effect,
// and [ErrUnavailable] if not.
type Client struct {
	config
	atlas atlas
	// session belongs to the dispatcher.
	session *Session

	calls chan *call
	syncs chan *syncCall
	// closing is closed by Close. life ends once the dispatcher has.
	closing   chan struct{}
	life      context.Context //nolint:containedctx // It bounds the client's life.
	closeOnce sync.Once
	closeErr  error
}

// Dial fetches the cluster map from any of the addresses, each the host and
// port of a node. It keeps trying until ctx or the retry timeout ends, so the
// nodes may still be starting. After it returns, ctx has no effect.
func Dial(ctx context.Context, addrs []string, opts ...Option) (*Client, error) {
	if len(addrs) == 0 {
		return nil, errors.New("no address to dial")
	}
	cfg, err := configure(opts)
	if err != nil {
		return nil, err
	}
	c := &Client{
		config:  cfg,
		atlas:   atlas{seeds: slices.Clone(addrs), credentials: cfg.credentials, worried: make(chan struct{}, 1)},
		calls:   make(chan *call, maxCalls),
		syncs:   make(chan *syncCall),
		closing: make(chan struct{}),
	}
	limited, cancel := context.WithTimeout(ctx, cfg.retryTimeout)
	defer cancel()
	if err := c.atlas.discover(limited); err != nil {
		return nil, both(err, ctx.Err())
	}

	life, end := context.WithCancelCause(context.WithoutCancel(ctx))
	c.life = life
	c.session = c.NewSession(life)
	go c.atlas.poll(life, cfg.pollInterval())
	go func() {
		c.closeErr = c.dispatch()
		end(ErrClosed)
	}()
	return c, nil
}

// Close completes the calls under way and waits, as [Session.Close] does, until
// their writes are durable. Then it ends any sessions and scans that are still
// open. Calling it again returns the same error.
func (c *Client) Close() error {
	c.closeOnce.Do(func() { close(c.closing) })
	<-c.life.Done()
	return c.closeErr
}

// bind derives a context that also ends with the Client, until detach is called.
func (c *Client) bind(ctx context.Context) (bound context.Context, cancel context.CancelCauseFunc, detach func() bool) {
	bound, cancel = context.WithCancelCause(ctx)
	if c.life.Err() != nil {
		cancel(ErrClosed)
	}
	return bound, cancel, context.AfterFunc(c.life, func() { cancel(ErrClosed) })
}

// Map returns the newest cluster map that the client has seen. It looks for a
// newer one when a node fails or rejects it, and otherwise every ten seconds or
// so. The map must not be changed.
func (c *Client) Map() *view.Map { return c.atlas.current.Load().Map }

// Now estimates the time on the nodes' clock, by which keys expire.
func (c *Client) Now() time.Time { return c.atlas.now() }

// Get returns a key's value, or [ErrNotFound].
func (c *Client) Get(ctx context.Context, key []byte) ([]byte, error) {
	r := c.do(ctx, &op.Op{Code: op.Get, Key: key})
	return r.Value, r.Err
}

// Set writes a key, which expires after ttl unless that is zero.
func (c *Client) Set(ctx context.Context, key, value []byte, ttl time.Duration) error {
	return c.do(ctx, &op.Op{Code: op.Set, Key: key, Value: value, Deadline: c.atlas.deadlineIn(ttl)}).Err
}

// SetIfAbsent is Set for a key that does not exist. It reports whether it wrote.
func (c *Client) SetIfAbsent(ctx context.Context, key, value []byte, ttl time.Duration) (bool, error) {
	return c.try(ctx, &op.Op{Code: op.SetIfAbsent, Key: key, Value: value, Deadline: c.atlas.deadlineIn(ttl)})
}

// Delete removes a key, and reports whether it existed.
func (c *Client) Delete(ctx context.Context, key []byte) (bool, error) {
	return c.try(ctx, &op.Op{Code: op.Delete, Key: key})
}

// Expire has a key expire after ttl, or never if that is zero. It reports
// whether the key existed.
func (c *Client) Expire(ctx context.Context, key []byte, ttl time.Duration) (bool, error) {
	return c.try(ctx, &op.Op{Code: op.Expire, Key: key, Deadline: c.atlas.deadlineIn(ttl)})
}

// Deadline returns when a key expires on the nodes' clock, the zero time for
// never, or [ErrNotFound].
func (c *Client) Deadline(ctx context.Context, key []byte) (time.Time, error) {
	deadline, err := c.integer(ctx, &op.Op{Code: op.GetDeadline, Key: key})
	return timeOf(op.Time(deadline)), err
}

// Incr adds to the integer that a key holds, zero if it is absent, and returns the sum.
func (c *Client) Incr(ctx context.Context, key []byte, by int64) (int64, error) {
	return c.integer(ctx, &op.Op{Code: op.Incr, Key: key, Int: by})
}

// IncrFloat adds to the number that a key holds, zero if it is absent, and returns the sum.
func (c *Client) IncrFloat(ctx context.Context, key []byte, by float64) (float64, error) {
	r := c.do(ctx, &op.Op{Code: op.IncrFloat, Key: key, Int: int64(math.Float64bits(by))})
	return r.Float, r.Err
}

// AddAt adds to the big-endian 64-bit integer at a byte offset in a key's
// value, and returns the sum.
func (c *Client) AddAt(ctx context.Context, key []byte, offset int, by int64) (int64, error) {
	return c.integer(ctx, &op.Op{Code: op.AddAt, Key: key, Offset: offsetOf(offset), Int: by})
}

// Min stores v if the key is absent or holds a greater integer, and returns
// what it now holds.
func (c *Client) Min(ctx context.Context, key []byte, v int64) (int64, error) {
	return c.integer(ctx, &op.Op{Code: op.Min, Key: key, Int: v})
}

// Max stores v if the key is absent or holds a lesser integer, and returns what
// it now holds.
func (c *Client) Max(ctx context.Context, key []byte, v int64) (int64, error) {
	return c.integer(ctx, &op.Op{Code: op.Max, Key: key, Int: v})
}

// Append extends a key's value, empty if it is absent, and returns the new length.
func (c *Client) Append(ctx context.Context, key, suffix []byte) (int, error) {
	length, err := c.integer(ctx, &op.Op{Code: op.Append, Key: key, Value: suffix})
	return int(length), err
}

// CompareAndSwap writes value if the key exists and holds expected. It reports
// whether it wrote.
func (c *Client) CompareAndSwap(ctx context.Context, key, expected, value []byte) (bool, error) {
	return c.try(ctx, &op.Op{Code: op.CompareAndSwap, Key: key, Field: expected, Value: value})
}

func (c *Client) integer(ctx context.Context, o *op.Op) (int64, error) {
	r := c.do(ctx, o)
	return r.Int, r.Err
}

// try runs a conditional write, and reports whether it is known to have taken effect.
func (c *Client) try(ctx context.Context, o *op.Op) (bool, error) {
	err := c.do(ctx, o).Err
	if errors.Is(err, ErrNotFound) || errors.Is(err, ErrMismatch) {
		return false, nil
	}
	return err == nil || errors.Is(err, ErrResultLost), err
}
