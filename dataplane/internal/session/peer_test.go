package session

import (
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// peer is a client that speaks raw frames. Its pipe has no buffer, so the node
// blocks as soon as the peer does not listen.
type peer struct {
	t      testing.TB
	socket net.Conn
	out    chan []byte
	in     chan frame
	id     op.SessionID
	view   view.Number
	// next is the first serial of the next batch, which reports answered.
	next, answered op.Serial
	// commit is that of the last replies.
	commit op.Commit
}

// frame has no kind once the connection has ended.
type frame struct {
	kind wire.Type
	body []byte
}

// dial returns a peer that has sent nothing, and does not listen yet.
func (r *rig) dial() *peer {
	near, far := net.Pipe()
	p := &peer{t: r.t, socket: near, out: make(chan []byte, 256), in: make(chan frame, 256), view: 1}
	go r.server.admit(far)
	go func() {
		for b := range p.out {
			_, _ = near.Write(b) // Reading shows the connection's end.
		}
	}()
	r.t.Cleanup(func() {
		p.hangUp()
		close(p.out)
	})
	return p
}

// connect returns a peer that is past the preamble, and listens.
func (r *rig) connect() *peer {
	p := r.dial().listen()
	p.send(wire.AppendPreamble(nil))
	return p
}

// openDeaf returns a peer with a session, which does not listen yet.
func (r *rig) openDeaf() *peer {
	r.t.Helper()
	p := r.dial()
	p.send(wire.Hello{Node: nodeID}.Append(wire.AppendPreamble(nil)))
	welcome, err := wire.ParseWelcome(p.read().body)
	if p.id = welcome.Session; err != nil || welcome.Outcome != wire.Opened {
		r.t.Fatalf("got %+v, %v", welcome, err)
	}
	return p
}

func (r *rig) open() *peer { return r.openDeaf().listen() }

// resume asks for old's session on a new connection.
func (r *rig) resume(old *peer, outcome wire.Outcome) (*peer, wire.Welcome) {
	r.t.Helper()
	p := r.connect()
	welcome := p.hello(old.id, old.answered, outcome)
	return p, welcome
}

func (p *peer) hello(id op.SessionID, answered op.Serial, outcome wire.Outcome) wire.Welcome {
	p.t.Helper()
	p.send(wire.Hello{Node: nodeID, Session: id, Answered: answered}.Append(nil))
	welcome, err := wire.ParseWelcome(p.expect(wire.TypeWelcome))
	if err != nil || welcome.Outcome != outcome {
		p.t.Fatalf("got %+v, %v; want outcome %d", welcome, err, outcome)
	}
	p.id, p.next, p.answered = welcome.Session, welcome.Point.Next, min(answered, welcome.Point.Next)
	return welcome
}

func (p *peer) listen() *peer {
	go func() {
		defer close(p.in)
		for f := p.read(); f.kind != 0; f = p.read() {
			select {
			case p.in <- f:
			case <-p.t.Context().Done():
			}
		}
	}()
	return p
}

func (p *peer) read() frame {
	header := make([]byte, wire.HeaderSize)
	if _, err := io.ReadFull(p.socket, header); err != nil {
		return frame{}
	}
	kind, size, _ := wire.ParseHeader(header) // A bad one reads as the connection's end.
	body := make([]byte, size)
	if _, err := io.ReadFull(p.socket, body); err != nil {
		return frame{}
	}
	return frame{kind, body}
}

func (p *peer) send(b []byte) { p.out <- b }

func (p *peer) hangUp() { _ = p.socket.Close() }

func (p *peer) bye() {
	p.t.Helper()
	p.send(wire.AppendEmpty(nil, wire.TypeBye))
	p.expect(0)
}

func batchOf(header wire.Batch, ops ...op.Op) []byte {
	b := make([]byte, wire.BatchPrefix)
	for i := range ops {
		b = wire.AppendOp(b, &ops[i])
	}
	header.Put(b)
	return b
}

// issue sends the next batch.
func (p *peer) issue(ops ...op.Op) {
	p.send(batchOf(wire.Batch{View: p.view, First: p.next, Answered: p.answered}, ops...))
	p.next += op.Serial(len(ops))
}

func (p *peer) acknowledge(answered op.Serial) {
	p.answered = answered
	p.issue()
}

// do sends the next batch, and returns its results.
func (p *peer) do(ops ...op.Op) string {
	p.t.Helper()
	p.issue(ops...)
	return p.results(p.next-op.Serial(len(ops)), p.next)
}

// expect returns the next frame's body. It passes over Durable frames, unless it is after one.
func (p *peer) expect(kind wire.Type) []byte {
	p.t.Helper()
	for {
		select {
		case f := <-p.in:
			if f.kind == kind {
				return f.body
			}
			if f.kind != wire.TypeDurable {
				p.t.Fatalf("got a frame of type %d, %.100q; want type %d", f.kind, f.body, kind)
			}
		case <-time.After(patience):
			p.t.Fatalf("no frame of type %d came", kind)
		}
	}
}

func (p *peer) number(kind wire.Type) op.Serial {
	p.t.Helper()
	n, err := wire.ParseNumber[op.Serial](p.expect(kind))
	want(p.t, err, nil)
	return n
}

// refused checks that the node says why, and then hangs up.
func (p *peer) refused(temporary bool, reason string) {
	p.t.Helper()
	if e := wire.ParseError(p.expect(wire.TypeError)); e.Temporary != temporary || !strings.Contains(e.Message, reason) {
		p.t.Fatalf("got %+v, want %q with temporary %v", *e, reason, temporary)
	}
	p.expect(0)
}

func (p *peer) wantSilence() {
	p.t.Helper()
	synctest.Wait()
	select {
	case f := <-p.in:
		p.t.Fatalf("got a frame of type %d, %.100q; want none", f.kind, f.body)
	default:
	}
}

var statusNames = map[op.Status]string{
	op.OK: "ok", op.Lost: "lost", op.NotFound: "none", op.Mismatch: "mismatch", op.NotInteger: "no-integer",
	op.NotFloat: "no-float", op.Overflow: "overflow", op.TooLarge: "too-large", op.WrongSlot: "wrong-slot",
	op.DiskFull: "disk-full",
}

// results reads until it has a result for each serial from first up to end, and
// spells them out in that order. As for a client, the first for a serial counts.
func (p *peer) results(first, end op.Serial) string {
	p.t.Helper()
	found := map[op.Serial]string{}
	for len(found) < int(end-first) {
		r := wire.ParseReplies(p.expect(wire.TypeReplies))
		for p.commit = r.Commit; r.Next(); {
			switch _, repeated := found[r.Serial]; {
			case r.Serial < first || r.Serial >= end:
				p.t.Fatalf("got a result for serial %d, want %d up to %d", r.Serial, first, end)
			case repeated:
			case r.Status == op.Int:
				found[r.Serial] = fmt.Sprint(r.Int)
			case r.Status == op.Value:
				found[r.Serial] = string(r.Value)
			default:
				found[r.Serial] = statusNames[r.Status]
			}
		}
		want(p.t, r.Err(), nil)
	}
	var words []string
	for _, serial := range slices.Sorted(maps.Keys(found)) {
		words = append(words, found[serial])
	}
	return strings.Join(words, " ")
}

func times(n int, o op.Op) []op.Op { return slices.Repeat([]op.Op{o}, n) }
