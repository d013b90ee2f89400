package client

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func incr(ctx context.Context, c *Client, key string) <-chan error {
	return start(func() error {
		_, err := c.Incr(ctx, []byte(key), 1)
		return err
	})
}

// written has a Client's increment answered under commit 1, and not yet durable.
func written(t *testing.T, journaled bool) (*stage, *Client, *peer) {
	st := newStage(t, 1, nil)
	c := st.dial()
	call := incr(st.ctx, c, "a")
	p := st.nodes[0].open(journaled)
	p.expectOps(0, "a+1")
	p.reply(1, 0, 1)
	wantErr(t, await(t, call), nil)
	return st, c, p
}

// gate answers every request for the map with what answer returns.
func gate(t *testing.T, answer func() []byte) string {
	listener, err := ListenApart()
	wantErr(t, err, nil)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for socket, err := listener.Accept(); err == nil; socket, err = listener.Accept() {
			_, _ = socket.Read(make([]byte, 64))
			_, _ = socket.Write(answer())
			_ = socket.Close()
		}
	}()
	return listener.Addr().String()
}

func TestDialWaitsForANodeToStart(t *testing.T) {
	m := newStage(t, 1, nil).published.Load()
	attempts := 0
	c, err := Dial(t.Context(), []string{gate(t, func() []byte {
		if attempts++; attempts < 3 {
			return (&wire.Error{Temporary: true, Message: "starting"}).Append(nil)
		}
		answer, _ := wire.AppendMap(nil, 1, m)
		return answer
	})})
	wantErr(t, err, nil)
	equal(t, c.Map().Nodes[0], m.Nodes[0])
	wantErr(t, c.Close(), nil)
}

func TestDialSaysWhichAddressAndWhy(t *testing.T) {
	dead := newStage(t, 1, nil).nodes[0]
	wantErr(t, dead.listener.Close(), nil)
	picky := gate(t, func() []byte { return (&wire.Error{Message: "wrong version"}).Append(nil) })

	_, err := Dial(t.Context(), []string{dead.address(), picky}, WithRetryTimeout(300*time.Millisecond))
	wantErr(t, err, ErrUnavailable)
	wantText(t, err, dead.address()+": connection refused", picky+": wrong version")

	// A refusal for good is not waited out.
	wantText(t, await(t, start(func() error {
		_, err := Dial(t.Context(), []string{picky}, WithRetryTimeout(time.Hour))
		return err
	})), "wrong version")
}

func TestDialRefusesBadArguments(t *testing.T) {
	address := []string{newStage(t, 1, nil).nodes[0].address()}
	_, err := Dial(t.Context(), nil)
	wantText(t, err, "no address")
	_, err = Dial(t.Context(), []string{"127.0.0.1"})
	wantText(t, err, "missing port")
	_, err = Dial(t.Context(), address, WithWindow(0))
	wantText(t, err, "window")
	_, err = Dial(t.Context(), address, WithBatchBytes(1))
	wantText(t, err, "batch size")
}

func TestClientReplaysUnasked(t *testing.T) {
	st, _, p := written(t, true)
	st.nodes[0].restart(p, true, 0).expectOps(0, "a+1")
}

func TestClientAlwaysRepeatsALostRead(t *testing.T) {
	st, c, p := written(t, true)
	var value []byte
	read := start(func() (err error) {
		value, err = c.Get(st.ctx, []byte("a"))
		return err
	})
	p.expectOps(1, "a?")
	write := incr(st.ctx, c, "a")
	p.expectOps(2, "a+1")
	p = st.nodes[0].restart(p, true, 3)
	p.expectOps(0, "a?")
	p.reply(1, 0, "2")
	wantErr(t, await(t, write), ErrResultLost)
	wantErr(t, await(t, read), nil)
	equal(t, string(value), "2")
}

func TestSyncIsNotHeldUpByLaterCalls(t *testing.T) {
	for _, journaled := range []bool{true, false} {
		st, c, p := written(t, journaled)
		synced := start(func() error { return c.Sync(st.ctx) })
		p.expect(wire.TypeSync)
		later := incr(st.ctx, c, "b")
		p.expectOps(1, "b+1")
		p.reply(2, 1, 1)
		wantErr(t, await(t, later), nil)
		incr(st.ctx, c, "c")
		p.expectOps(2, "c+1")
		equal(t, len(synced), 0)
		p.durable(1)
		wantErr(t, await(t, synced), nil)
	}
}

func TestLossOutlivesASyncThatGaveUp(t *testing.T) {
	st, c, p := written(t, false)
	ctx, cancel := context.WithCancel(st.ctx)
	synced := start(func() error { return c.Sync(ctx) })
	p.expect(wire.TypeSync)
	cancel()
	wantErr(t, await(t, synced), context.Canceled)
	st.nodes[0].restart(p, false, 0)
	wantErr(t, c.Sync(st.ctx), ErrOutcomeUnknown)
	wantErr(t, c.Sync(st.ctx), nil)
}

func TestCancelledCallSaysWhetherItMayTakeEffect(t *testing.T) {
	st, c, p := written(t, true)
	ctx, cancel := context.WithCancel(st.ctx)
	call := incr(ctx, c, "b")
	p.expectOps(1, "b+1")
	cancel()
	err := await(t, call)
	wantErr(t, err, context.Canceled)
	wantErr(t, err, ErrOutcomeUnknown)

	err = await(t, incr(ctx, c, "c"))
	wantErr(t, err, context.Canceled)
	wantErr(t, err, ErrUnavailable)

	// The late answer must not reach another caller.
	p.reply(1, 1, op.Overflow)
	call = incr(st.ctx, c, "d")
	p.expectOps(2, "d+1")
	p.reply(1, 2, 1)
	wantErr(t, await(t, call), nil)
}

func TestConcurrentCallersShareBatches(t *testing.T) {
	const callers = 50
	st := newStage(t, 1, nil)
	c := st.dial(WithWindow(1))
	for range callers {
		incr(st.ctx, c, "a")
	}
	p, batches := st.nodes[0].open(true), 0
	for received := 0; received < callers; batches++ {
		h, ops := parseOps(t, p.expect(wire.TypeBatch))
		received += len(ops)
		p.reply(1, h.First, make([]any, len(ops))...)
	}
	if batches > callers/2 {
		t.Fatalf("%d calls took %d batches", callers, batches)
	}
}

func TestCloseEndsCallsAndSessions(t *testing.T) {
	st := newStage(t, 1, sink(true))
	c := st.dial()
	s := c.NewSession(st.ctx)
	var callers sync.WaitGroup
	var calls atomic.Int64
	busy := make(chan struct{})
	for range 8 {
		callers.Go(func() {
			var err error
			for err == nil {
				if _, err = c.Incr(st.ctx, []byte("a"), 1); calls.Add(1) == 100 {
					close(busy)
				}
			}
			if !errors.Is(err, ErrClosed) || errors.Is(err, ErrOutcomeUnknown) {
				t.Errorf("a call ended with %v", err)
			}
		})
	}
	await(t, busy)
	wantErr(t, c.Close(), nil)
	callers.Wait()
	wantErr(t, c.Sync(st.ctx), ErrClosed)
	await(t, s.ctx.Done())
	wantErr(t, s.Flush(), ErrClosed)
	wantErr(t, c.NewSession(st.ctx).Flush(), ErrClosed)
}
