package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// testTimeout bounds every wait. Only a failing test reaches it.
const testTimeout = 20 * time.Second

// stage is a cluster of fake nodes on loopback. They answer GetMap themselves,
// and pass any other connection to a handler or to the test's script.
type stage struct {
	t     testing.TB
	ctx   context.Context
	nodes []*fakeNode
	// published is the map that the nodes hand out, and skew their clock's lead.
	published atomic.Pointer[view.Map]
	skew      atomic.Int64
	workers   sync.WaitGroup
}

type fakeNode struct {
	stage    *stage
	listener net.Listener
	peers    chan *peer
}

// newStage starts nodes of which the first owns every slot. With a nil handler,
// the test takes connections with accept.
func newStage(t testing.TB, nodes int, handler func(node int, p *peer)) *stage {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	st := &stage{t: t, ctx: ctx}
	t.Cleanup(func() {
		cancel()
		st.workers.Wait()
	})
	m := &view.Map{Cluster: "test", Version: 1}
	for i := range nodes {
		n := st.listen(i, handler)
		st.nodes = append(st.nodes, n)
		name := fmt.Sprint("d", i+1)
		m.Nodes = append(m.Nodes, view.Node{
			ID: view.NodeID(name), Name: name, Role: view.Data, Address: n.address(), View: view.View{Number: 1},
		})
	}
	m.Nodes[0].View.Slots = view.SlotRange(0, view.Slots-1)
	st.published.Store(m)
	return st
}

// ListenApart listens on a loopback address of its own, where the system has more
// than one. On a shared address, any process may be given a port that a test has
// closed, and its clients may still be dialing one that a test is given.
func ListenApart() (net.Listener, error) {
	listener, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.%d:0", 1+rand.N(254), rand.N(256), 1+rand.N(254)))
	if err != nil {
		return net.Listen("tcp", "127.0.0.1:0")
	}
	return listener, nil
}

func (st *stage) listen(index int, handler func(int, *peer)) *fakeNode {
	listener, err := ListenApart()
	if err != nil {
		st.t.Fatal(err)
	}
	n := &fakeNode{stage: st, listener: listener, peers: make(chan *peer, 64)}
	context.AfterFunc(st.ctx, func() { _ = listener.Close() })
	st.workers.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(st.ctx, func() { _ = socket.Close() })
			p := &peer{t: st.t, Conn: socket, in: bufio.NewReaderSize(socket, 64<<10)}
			st.workers.Go(func() {
				switch {
				case !st.greet(p):
					p.hangUp()
				case handler != nil:
					handler(index, p)
					p.hangUp()
				default:
					n.peers <- p
				}
			})
		}
	})
	return n
}

// greet reports whether a connection is for more than the map.
func (st *stage) greet(p *peer) bool {
	start, err := p.in.Peek(wire.PreambleSize + wire.HeaderSize)
	if err != nil {
		return false
	}
	if err := wire.CheckPreamble([wire.PreambleSize]byte(start)); err != nil {
		st.t.Error(err)
	}
	kind := wire.Type(start[len(start)-1])
	_, _ = p.in.Discard(wire.PreambleSize)
	if kind == wire.TypeGetMap {
		answer, _ := wire.AppendMap(nil, op.Time(time.Now().UnixMilli()+st.skew.Load()), st.published.Load())
		p.send(answer)
	}
	return kind != wire.TypeGetMap
}

func (n *fakeNode) address() string { return n.listener.Addr().String() }

// publish hands out the next version of the map.
func (st *stage) publish(change func(m *view.Map)) {
	m := *st.published.Load()
	m.Nodes = slices.Clone(m.Nodes)
	m.Version++
	change(&m)
	st.published.Store(&m)
}

// move publishes a map in which a node owns the slots of the keys.
func (st *stage) move(to int, keys ...string) {
	st.publish(func(m *view.Map) {
		var moved view.SlotSet
		for _, key := range keys {
			moved.Add(view.SlotOf([]byte(key)))
		}
		for i := range m.Nodes {
			v := &m.Nodes[i].View
			var slots view.SlotSet
			for slot := range view.Slot(view.Slots) {
				if moved.Has(slot) && i == to || !moved.Has(slot) && v.Slots.Has(slot) {
					slots.Add(slot)
				}
			}
			if slots != v.Slots {
				*v = view.View{Number: v.Number + 1, Slots: slots}
			}
		}
	})
}

func (st *stage) dial(opts ...Option) *Client {
	st.t.Helper()
	addresses := []string{st.nodes[0].address()}
	c, err := Dial(st.ctx, addresses, opts...)
	// A short retry timeout is meant for what follows, but also bounds Dial.
	for limit := time.Now().Add(testTimeout); errors.Is(err, ErrUnavailable) && time.Now().Before(limit); {
		c, err = Dial(st.ctx, addresses, opts...)
	}
	if err != nil {
		st.t.Fatal(err)
	}
	st.t.Cleanup(func() {
		// Scripts end without their goodbyes, which Close must not wait for.
		c.session.cancel(ErrClosed)
		_ = c.Close()
	})
	return c
}

func (st *stage) session(opts ...Option) *Session {
	st.t.Helper()
	return st.dial(opts...).NewSession(st.ctx)
}

// learn has a client see the published map without having been rejected.
func (st *stage) learn(a *atlas) { a.refresh(st.ctx, a.current.Load(), "") }

func (n *fakeNode) accept() *peer {
	n.stage.t.Helper()
	return await(n.stage.t, n.peers)
}

// open accepts a connection, and opens a new session on it.
func (n *fakeNode) open(journaled bool) *peer {
	n.stage.t.Helper()
	p := n.accept()
	p.open(1, journaled)
	return p
}

// peer is a node's end of one connection.
type peer struct {
	net.Conn
	t    testing.TB
	in   *bufio.Reader
	body []byte
}

func (p *peer) hangUp() { _ = p.Close() }

// send ignores errors, since a client may hang up at any time.
func (p *peer) send(frame []byte) { _, _ = p.Write(frame) }

func (p *peer) read() (wire.Type, []byte, error) {
	header, err := p.in.Peek(wire.HeaderSize)
	if err != nil {
		return 0, nil, err
	}
	kind, size, err := wire.ParseHeader(header)
	if err != nil {
		p.t.Error(err)
		return 0, nil, err
	}
	_, _ = p.in.Discard(wire.HeaderSize)
	p.body = slices.Grow(p.body[:0], size)[:size]
	_, err = io.ReadFull(p.in, p.body)
	return kind, p.body, err
}

func (p *peer) expect(want wire.Type) []byte {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(testTimeout))
	kind, body, err := p.read()
	if err != nil || kind != want {
		p.t.Fatalf("got frame type %d (%v), want %d", kind, err, want)
	}
	return body
}

func (p *peer) expectHello() wire.Hello {
	p.t.Helper()
	h, err := wire.ParseHello(p.expect(wire.TypeHello))
	wantErr(p.t, err, nil)
	return h
}

func (p *peer) open(incarnation uint64, journaled bool) {
	p.t.Helper()
	equal(p.t, p.expectHello().Session, op.SessionID{})
	w := wire.Welcome{Journaled: journaled, Session: op.SessionID{Incarnation: incarnation, Counter: 1}}
	p.send(w.Append(nil))
}

// welcome answers the Hello of a client that comes back.
func (p *peer) welcome(w wire.Welcome) wire.Hello {
	p.t.Helper()
	h := p.expectHello()
	equal(p.t, h.Session.Counter, 1)
	p.send(w.Append(nil))
	return h
}

// restart breaks p, and plays a node that has recovered the session up to a point.
func (n *fakeNode) restart(p *peer, journaled bool, next op.Serial, exceptions ...op.Exception) *peer {
	p.t.Helper()
	p.hangUp()
	p = n.accept()
	incarnation := p.expectHello().Session.Incarnation + 1
	w := wire.Welcome{
		Outcome: wire.Recovered, Journaled: journaled, Session: op.SessionID{Incarnation: incarnation},
		Durable: 1000, Point: op.Point{Next: next, Exceptions: exceptions},
	}
	p.send(w.Append(nil))
	p.open(incarnation, journaled)
	return p
}

// resume breaks p, and resumes its session at a serial.
func (n *fakeNode) resume(p *peer, next op.Serial) *peer {
	p.t.Helper()
	p.hangUp()
	p = n.accept()
	p.welcome(wire.Welcome{
		Outcome: wire.Resumed, Journaled: true, Session: op.SessionID{Incarnation: 1, Counter: 1}, Point: op.Point{Next: next},
	})
	return p
}

func parseOps(t testing.TB, body []byte) (wire.Batch, []op.Op) {
	t.Helper()
	h, rest, err := wire.ParseBatch(slices.Clone(body))
	var ops []op.Op
	for err == nil && len(rest) > 0 {
		var o op.Op
		rest, err = wire.ParseOp(rest, &o)
		ops = append(ops, o)
	}
	if err != nil {
		t.Error(err)
	}
	return h, ops
}

// expectOps reads batches until it has the operations listed, from a serial on.
// "a+1" is an increment, "a?" a read, "a-" a delete, and "a=x" any other write.
func (p *peer) expectOps(first op.Serial, want string) wire.Batch {
	p.t.Helper()
	var got []string
	for {
		h, ops := parseOps(p.t, p.expect(wire.TypeBatch))
		equal(p.t, h.First, first+op.Serial(len(got)))
		for _, o := range ops {
			switch o.Code {
			case op.Incr:
				got = append(got, fmt.Sprintf("%s+%d", o.Key, o.Int))
			case op.Get:
				got = append(got, string(o.Key)+"?")
			case op.Delete:
				got = append(got, string(o.Key)+"-")
			case op.DeleteField:
				got = append(got, fmt.Sprintf("%s~%s", o.Key, o.Field))
			default:
				got = append(got, fmt.Sprintf("%s=%s", o.Key, o.Value))
			}
		}
		if len(got) >= len(strings.Fields(want)) {
			equal(p.t, strings.Join(got, " "), want)
			return h
		}
	}
}

// expectSync grants the Sync that it expects.
func (p *peer) expectSync(want op.Commit) {
	p.t.Helper()
	commit, err := wire.ParseNumber[op.Commit](p.expect(wire.TypeSync))
	wantErr(p.t, err, nil)
	equal(p.t, commit, want)
	p.durable(commit)
}

func (p *peer) durable(commit op.Commit) { p.send(wire.AppendNumber(nil, wire.TypeDurable, commit)) }

func (p *peer) reject(from op.Serial) { p.send(wire.AppendNumber(nil, wire.TypeRejected, from)) }

// reply sends results, each an int, a string, a bare op.Status, or nil for OK.
func (p *peer) reply(commit op.Commit, first op.Serial, results ...any) {
	frame := wire.AppendSeek(make([]byte, wire.RepliesPrefix), first)
	for _, result := range results {
		var o op.Op
		switch r := result.(type) {
		case nil:
			o.Status = op.OK
		case int:
			o = op.Op{Status: op.Int, Int: int64(r)}
		case string:
			o = op.Op{Status: op.Value, Value: []byte(r)}
		case op.Status:
			o.Status = r
		}
		frame = wire.AppendResult(frame, &o)
	}
	wire.PutReplies(frame, commit, 0)
	p.send(frame)
}

// transcript records callbacks.
type transcript struct{ lines []string }

func (tr *transcript) done(r *Result) {
	outcome := fmt.Sprint(r.Int)
	if r.Value != nil {
		outcome = string(r.Value)
	}
	if r.Err != nil {
		outcome = r.Err.Error()
	}
	for name, err := range map[string]error{
		"lost": ErrResultLost, "unknown": ErrOutcomeUnknown, "unavailable": ErrUnavailable, "mismatch": ErrMismatch, "absent": ErrNotFound,
	} {
		if errors.Is(r.Err, err) {
			outcome = name
		}
	}
	tr.lines = append(tr.lines, fmt.Sprintf("%s:%s", r.Key, outcome))
}

func (tr *transcript) String() string { return strings.Join(tr.lines, " ") }

// issue issues operations in the notation of expectOps, with "a=x" as SetIfAbsent.
func (tr *transcript) issue(s *Session, ops string) {
	for _, o := range strings.Fields(ops) {
		switch key := []byte(o[:1]); o[1] {
		case '+':
			s.Incr(key, int64(o[2]-'0'), tr.done)
		case '?':
			s.Get(key, tr.done)
		case '-':
			s.Delete(key, tr.done)
		case '~':
			s.HashDelete(key, []byte(o[2:]), tr.done)
		default:
			s.SetIfAbsent(key, []byte(o[2:]), 0, tr.done)
		}
	}
}

// start runs a call that blocks until the script has played its part.
func start(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return result
}

func await[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(testTimeout):
		t.Fatal("timed out")
		panic("unreachable")
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func wantErr(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func wantText(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("error %v does not mention %q", err, part)
		}
	}
}
