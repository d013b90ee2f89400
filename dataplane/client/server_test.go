package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
)

// rig is a client of a real node.
type rig struct {
	t      *testing.T
	ctx    context.Context
	config dataplane.StoreConfig
	node   node
	*client.Client
}

// onRequest is a commit interval so long that only Sync commits.
const onRequest = time.Hour

func newRig(t *testing.T, config dataplane.StoreConfig, prepare ...func(*rig)) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	config.Dir = t.TempDir()
	r := &rig{t: t, ctx: ctx, config: config, node: serve(must(client.ListenApart()), config)}
	for _, f := range prepare {
		f(r)
	}
	r.Client = must(client.Dial(ctx, []string{r.node.address}))
	t.Cleanup(func() {
		cancel()
		if err := errors.Join(r.Close(), r.node.Close()); err != nil {
			t.Error(err)
		}
	})
	return r
}

func (r *rig) restart() {
	check(r.node.Close())
	r.node = serve(must(net.Listen("tcp", r.node.address)), r.config)
}

// crash restarts an idle node from a copy of its files that lacks its last commit.
func (r *rig) crash() {
	image := r.config.Dir + "-image"
	check(os.CopyFS(image, os.DirFS(r.config.Dir)))
	r.config.Dir = image
	r.restart()
}

// is returns a check of a call's results, where want is a value or an error.
func (r *rig) is(want any) func(any, error) {
	return func(got any, err error) {
		r.t.Helper()
		if value, ok := got.([]byte); ok {
			got = string(value)
		}
		wanted, fails := want.(error)
		if !errors.Is(err, wanted) || !fails && fmt.Sprint(got) != fmt.Sprint(want) {
			r.t.Fatalf("got %.100v and error %v, want %.100v", got, err, want)
		}
	}
}

func TestEveryBlockingCall(t *testing.T) {
	r := newRig(t, dataplane.StoreConfig{CommitInterval: 10 * time.Millisecond})
	ctx, text, n, x, y := r.ctx, []byte("text"), []byte("n"), []byte("x"), []byte("y")

	r.is(client.ErrNotFound)(r.Get(ctx, text))
	r.is(client.ErrNotFound)(r.Deadline(ctx, text))
	r.is(false)(r.CompareAndSwap(ctx, text, x, y))
	r.is(false)(r.Expire(ctx, text, time.Hour))
	r.is(true)(r.SetIfAbsent(ctx, text, x, time.Hour))
	r.is(false)(r.SetIfAbsent(ctx, text, y, 0))
	r.is(time.Hour)(time.Until(must(r.Deadline(ctx, text))).Round(time.Minute), nil)
	r.is(true)(r.Expire(ctx, text, 0))
	r.is(time.Time{})(r.Deadline(ctx, text))
	r.is(false)(r.CompareAndSwap(ctx, text, y, y))
	r.is(true)(r.CompareAndSwap(ctx, text, x, y))
	r.is(2)(r.Append(ctx, text, x))
	r.is("yx")(r.Get(ctx, text))
	r.is(client.ErrNotInteger)(r.Incr(ctx, text, 1))
	r.is(client.ErrNotFloat)(r.IncrFloat(ctx, text, 1))
	r.is(true)(r.Delete(ctx, text))
	r.is(false)(r.Delete(ctx, text))

	r.is(7)(r.Min(ctx, n, 7))
	r.is(3)(r.Min(ctx, n, 3))
	r.is(5)(r.Max(ctx, n, 5))
	r.is(6)(r.Incr(ctx, n, 1))
	r.is(client.ErrOverflow)(r.Incr(ctx, n, math.MaxInt64))
	r.is(6.5)(r.IncrFloat(ctx, n, 0.5))
	r.is(true)(r.Expire(ctx, n, -time.Second))
	r.is(client.ErrNotFound)(r.Get(ctx, n))

	check(r.Set(ctx, nil, nil, 0))
	r.is("")(r.Get(ctx, nil))
	check(r.Set(ctx, x, make([]byte, 10), 0))
	r.is(258)(r.AddAt(ctx, x, 2, 258))
	r.is("\x00\x00\x00\x00\x00\x00\x00\x00\x01\x02")(r.Get(ctx, x))

	key, value := bytes.Repeat(x, client.MaxKey), bytes.Repeat(y, client.MaxValue)
	check(r.Set(ctx, key, value, 0))
	r.is(true)(bytes.Equal(must(r.Get(ctx, key)), value), nil)
	r.is(client.ErrTooLarge)(r.Append(ctx, key, y))
	r.is(client.ErrTooLarge)(r.Get(ctx, value))
	check(r.Sync(ctx))
}

func TestEverySessionOperation(t *testing.T) {
	for name, config := range map[string]dataplane.StoreConfig{
		"commits off": {},
		"ack memory":  {CommitInterval: onRequest},
		"ack durable": {CommitInterval: onRequest, AckDurable: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, config)
			s, k := r.NewSession(r.ctx), []byte("k")
			var got []string
			done := func(r *client.Result) {
				got = append(got, fmt.Sprint(string(r.Value), "/", r.Int, "/", r.Float, "/", r.Err))
			}
			s.SetUntil(k, []byte("5"), time.UnixMilli(1<<42), nil)
			s.Deadline(k, done)
			s.Min(k, 4, done)
			s.Max(k, 6, done)
			s.Append(k, []byte("0"), done)
			s.IncrFloat(k, 0.5, done)
			s.CompareAndSwap(k, []byte("60.5"), []byte("v"), nil)
			s.Get(k, done)
			s.Delete(k, nil)
			s.Expire(k, time.Hour, done)
			r.is("/4398046511104/0/<nil> /4/0/<nil> /6/0/<nil> /2/0/<nil> /0/60.5/<nil> v/0/0/<nil> /0/0/key not found")(
				func() (any, error) { err := s.Sync(); return strings.Join(got, " "), err }())
			r.is(config.CommitInterval != 0)(s.Commits(), s.Close())
		})
	}
}

func count(s *client.Session, keys, times int) {
	for i := range keys * times {
		s.Incr(fmt.Append(nil, i%keys), 1, nil)
	}
}

// wantCounts scans for exactly the given number of keys, all with one count.
func (r *rig) wantCounts(keys, count int, each ...func()) {
	r.t.Helper()
	seen := map[string]bool{}
	for item, err := range r.Scan(r.ctx, client.ScanOptions{Values: true}) {
		r.is(count)(item.Value, err)
		r.is(false)(seen[string(item.Key)], nil)
		seen[string(item.Key)] = true
		for _, f := range each {
			f()
		}
	}
	r.is(keys)(len(seen), nil)
}

func TestCrashOfARealNodeIsReplayed(t *testing.T) {
	r := newRig(t, dataplane.StoreConfig{CommitInterval: onRequest})
	s := r.NewSession(r.ctx)
	count(s, 100, 50)
	check(s.Sync())
	count(s, 100, 70)
	check(s.Flush())
	r.crash()
	r.wantCounts(100, 50)
	check(s.Sync())
	r.wantCounts(100, 120)
}

func TestCrashOfARealNodeWithCommitsOffIsReported(t *testing.T) {
	r := newRig(t, dataplane.StoreConfig{})
	s := r.NewSession(r.ctx)
	count(s, 10, 1)
	check(s.Sync())
	count(s, 10, 1)
	check(s.Flush())
	r.crash()
	r.is(client.ErrOutcomeUnknown)(nil, s.Sync())
	r.wantCounts(10, 1)
}

func TestCleanRestartsLoseAndRepeatNothing(t *testing.T) {
	for _, interval := range []time.Duration{0, onRequest} {
		r := newRig(t, dataplane.StoreConfig{CommitInterval: interval})
		s := r.NewSession(r.ctx)
		for range 3 {
			count(s, 100, 500) // This leaves batches in flight.
			r.restart()
		}
		check(s.Sync())
		r.wantCounts(100, 1500)
	}
}

func TestScanRidesThroughARestart(t *testing.T) {
	const keys = 100_000
	r := newRig(t, dataplane.StoreConfig{CommitInterval: onRequest})
	s := r.NewSession(r.ctx)
	count(s, keys, 1)
	check(s.Close())
	seen := 0
	r.wantCounts(keys, 1, func() {
		if seen++; seen == 1 {
			r.restart()
		}
	})
}

// cutConnections has the node advertise a proxy that ends each connection after
// a random number of reply bytes.
func cutConnections(r *rig) {
	listener := must(client.ListenApart())
	context.AfterFunc(r.ctx, func() { _ = listener.Close() })
	r.node.SetMap(&view.Map{Cluster: "test", Version: 2, Nodes: []view.Node{{
		ID: "d1", Address: listener.Addr().String(), View: view.View{Number: 1, Slots: view.SlotRange(0, view.Slots-1)},
	}}})
	rng := rand.New(rand.NewPCG(1, 2))
	go func() {
		for front, err := listener.Accept(); err == nil; front, err = listener.Accept() {
			back, limit := must(new(net.Dialer).DialContext(context.Background(), "tcp", r.node.address)), rng.Int64N(200_000)
			go func() { _, _ = io.Copy(back, front) }()
			go func() {
				_, _ = io.CopyN(front, back, limit)
				_, _ = front.Close(), back.Close()
			}()
		}
	}()
}

func TestBrokenConnectionsToARealNodeKeepEveryResult(t *testing.T) {
	r := newRig(t, dataplane.StoreConfig{CommitInterval: 5 * time.Millisecond}, cutConnections)
	s := r.NewSession(r.ctx)
	var sum int64
	for range 300_000 {
		s.Incr([]byte("a"), 1, func(result *client.Result) {
			if sum++; result.Int != sum || result.Err != nil {
				t.Fatalf("increment %d gave %+v", sum, *result)
			}
		})
	}
	check(s.Close())
	r.is(300_000)(sum, nil)
	r.wantCounts(1, 300_000)
}
