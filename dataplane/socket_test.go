package dataplane

import (
	"encoding/binary"
	"io"
	"net"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// socket speaks to a node frame by frame, where the client would hide what happens.
type socket struct {
	net.Conn
	*cluster
}

func (c *cluster) open(address string, first []byte) socket {
	conn, err := new(net.Dialer).DialContext(c.ctx, "tcp", address)
	c.must(err)
	c.t.Cleanup(func() { _ = conn.Close() })
	c.must(conn.SetDeadline(time.Now().Add(patience)))
	_, err = conn.Write(first)
	c.must(err)
	return socket{conn, c}
}

func (m *member) connect(hello wire.Hello) socket {
	m.spread()
	return m.open(m.node().Address, hello.Append(wire.AppendPreamble(nil)))
}

func (m *member) hello(hello wire.Hello) (socket, wire.Welcome) {
	m.t.Helper()
	s := m.connect(hello)
	welcome, err := wire.ParseWelcome(s.read(wire.TypeWelcome))
	m.must(err)
	return s, welcome
}

// read returns the body of the next frame that is not word of a commit.
func (s socket) read(want wire.Type) []byte {
	s.t.Helper()
	for {
		header := make([]byte, wire.HeaderSize)
		_, err := io.ReadFull(s, header)
		s.must(err)
		kind, size, err := wire.ParseHeader(header)
		s.must(err)
		body := make([]byte, size)
		_, err = io.ReadFull(s, body)
		if s.must(err); kind == want {
			return body
		} else if kind != wire.TypeDurable {
			s.t.Fatalf("got a frame of type %d, want %d: %q", kind, want, body)
		}
	}
}

// add sends a batch that adds one to each key.
func (s socket) add(under view.Number, first op.Serial, keys ...[]byte) {
	batch := make([]byte, wire.BatchPrefix)
	for _, key := range keys {
		batch = wire.AppendOp(batch, &op.Op{Code: op.Incr, Slot: view.SlotOf(key), Key: key, Int: 1})
	}
	wire.Batch{View: under, First: first}.Put(batch)
	_, err := s.Write(batch)
	s.must(err)
}

// expectSums reads frames that hold just these results, from a serial on.
func (s socket) expectSums(serial op.Serial, sums ...int64) {
	s.t.Helper()
	for len(sums) > 0 {
		for r := wire.ParseReplies(s.read(wire.TypeReplies)); r.Next(); serial, sums = serial+1, sums[1:] {
			if len(sums) == 0 || r.Serial != serial || r.Status != op.Int || r.Int != sums[0] {
				s.t.Fatalf("serial %d has status %d and %d; want %v from serial %d", r.Serial, r.Status, r.Int, sums, serial)
			}
		}
	}
}

func (s socket) expectRejection(from op.Serial) {
	s.t.Helper()
	if got, err := wire.ParseNumber[op.Serial](s.read(wire.TypeRejected)); got != from || err != nil {
		s.t.Fatalf("rejected from serial %d, want %d: %v", got, from, err)
	}
}

// peerRequest returns a request about the first migration.
func peerRequest(kind uint32, callee view.NodeID, arguments ...uint64) []byte {
	b := append(append(make([]byte, frame.HeaderSize), byte(len(callee))), callee...)
	for _, argument := range arguments {
		b = binary.LittleEndian.AppendUint64(b, argument)
	}
	return frame.Seal(b, frame.Header{Kind: frame.PeerRequest, Number: 1, Index: kind})
}
