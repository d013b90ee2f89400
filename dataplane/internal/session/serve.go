package session

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

var errNotServing = &wire.Error{Temporary: true, Message: "the node is not serving data yet"}

// errBye ends a connection whose client has ended its session.
var errBye = errors.New("bye")

func (c *conn) serve() {
	defer c.server.forget(c)
	// A Redis client may connect long before it speaks.
	first, err := c.take(1, c.server.guest != nil)
	// So one that is still silent when the node stops is a guest's too.
	if c.server.guest != nil && (err == nil && !wire.Starts(first[0]) || err != nil && c.end == 0 && c.server.stopping.Err() != nil) {
		read := append(c.ahead[:c.end], c.unread...)
		c.unread = nil
		c.server.guest(c.server.stopping, c.socket, read)
		c.abort(nil)
		return
	}
	var preamble []byte
	if c.start = 0; err == nil {
		preamble, err = c.take(wire.PreambleSize, false)
	}
	if err == nil {
		err = wire.CheckPreamble([wire.PreambleSize]byte(preamble))
	}
	var s *session
	for err == nil && s == nil {
		s, err = c.serveRequest()
	}
	for err == nil {
		err = c.serveSession(s)
	}
	if s != nil {
		s.detach(err)
	}
	if errors.Is(err, errBye) {
		err = nil
	}
	c.finish(err)
}

func (c *conn) header() (wire.Type, int, error) {
	if err := c.server.stopping.Err(); err != nil {
		return 0, 0, err
	}
	header, err := c.take(wire.HeaderSize, true)
	if err != nil {
		return 0, 0, err
	}
	return wire.ParseHeader(header)
}

func unexpected(kind wire.Type, size int) error {
	return fmt.Errorf("%w: type %d with %d bytes is not expected here", wire.ErrMalformed, kind, size)
}

// serveRequest serves one frame of a connection that has no session yet.
func (c *conn) serveRequest() (*session, error) {
	kind, size, err := c.header()
	if err != nil {
		return nil, err
	}
	if kind == wire.TypeAuth {
		return nil, c.authenticate(size)
	}
	if c.rights == noRights {
		return nil, errNoPassword
	}
	if c.rights == mapRights && kind != wire.TypeGetMap {
		return nil, errMapOnly
	}
	if (kind != wire.TypeGetMap || size > 0) && kind != wire.TypeHello && kind != wire.TypeScan {
		return nil, unexpected(kind, size)
	}
	body := make([]byte, size)
	if err := c.readFull(body); err != nil {
		return nil, err
	}
	served, b := c.server.views.current.Load(), c.server.backend.Load()
	switch {
	case served == nil:
		return nil, &wire.Error{Temporary: true, Message: "the node has not joined its cluster yet"}
	case kind == wire.TypeGetMap:
		frame, err := wire.AppendMap(nil, op.Time(time.Now().UnixMilli()), served.cluster)
		c.write(frame)
		return nil, err
	case kind == wire.TypeScan && !b.serving():
		return nil, errNotServing
	case kind == wire.TypeScan:
		return nil, c.scan(b, served, body)
	}
	hello, err := wire.ParseHello(body)
	if err != nil {
		return nil, err
	}
	if hello.Session.Incarnation == 0 && (hello.Session.Counter != 0 || hello.Answered != 0) {
		return nil, fmt.Errorf("%w: a new session has no counter and no answers", wire.ErrMalformed)
	}
	if hello.Node != c.server.node {
		return nil, c.answerForAnother(served, hello)
	}
	if !b.serving() {
		return nil, errNotServing
	}
	if c.predatesLog(b, served, hello.Session) {
		return nil, c.answerFromMeta(hello)
	}
	return b.sessions.greet(c, hello)
}

func (b *backend) serving() bool { return b != nil && b.Store.Context().Err() == nil }

// predatesLog reports whether a session may be of a log that the node had before it
// retired from the shared tier, and was scaled out again.
func (c *conn) predatesLog(b *backend, served *served, id op.SessionID) bool {
	own := served.cluster.Node(c.server.node)
	if own == nil || !own.Shared || id.Incarnation == 0 || id.Incarnation == b.Store.Incarnation() {
		return false
	}
	_, known := b.Store.Recovered(id)
	return !known
}

// answerForAnother tells what became of a session on a node that has left.
func (c *conn) answerForAnother(served *served, hello wire.Hello) error {
	if node := served.cluster.Node(hello.Node); hello.Session.Incarnation == 0 || node != nil && !node.Standing.Gone() {
		return &wire.Error{Temporary: true, Message: "another node now listens at this address"}
	}
	return c.answerFromMeta(hello)
}

// answerFromMeta tells what became of a session, by the final points that the meta nodes keep.
func (c *conn) answerFromMeta(hello wire.Hello) error {
	ctx, cancel := context.WithTimeout(c.ctx, ioTimeout)
	defer cancel()
	welcome, known := wire.Welcome{Outcome: wire.Expired}, false
	points, err := c.server.cluster.Points(ctx, hello.Node)
	if err == nil && points != nil {
		welcome.Point, known, err = store.PointIn(points, hello.Session, op.Time(time.Now().UnixMilli()))
	}
	if err != nil {
		return &wire.Error{Temporary: true, Message: err.Error()}
	}
	if known {
		welcome.Outcome = wire.Recovered
	}
	c.write(welcome.Append(nil))
	return nil
}

// serveSession serves one frame of a session.
func (c *conn) serveSession(s *session) error {
	kind, size, err := c.header()
	switch {
	case err != nil:
		return err
	case kind == wire.TypeBye && size == 0:
		return errBye
	case kind == wire.TypeBatch && size > len(c.ahead):
		return c.serveLongBatch(s, size)
	case kind != wire.TypeBatch && kind != wire.TypeSync, size > len(c.ahead):
		return unexpected(kind, size)
	}
	body, err := c.take(size, false)
	if err != nil {
		return err
	}
	if kind == wire.TypeSync {
		return s.sync(body)
	}
	gate := s.backend.quota.small
	if err := gate.Enter(c.ctx, requestOverhead); err != nil {
		return err
	}
	defer gate.Leave(requestOverhead)
	return s.batch(body)
}

// serveLongBatch sets no memory aside for a claimed size until a gate has admitted it.
func (c *conn) serveLongBatch(s *session, size int) error {
	b := s.backend
	gate, weight := b.quota.ordinary, mem.Capacity(size)+requestOverhead
	if size > maxOrdinary {
		gate = b.quota.bulk
	}
	if err := gate.Enter(c.ctx, weight); err != nil {
		return err
	}
	defer gate.Leave(weight)
	body := b.Pool.Get(size)
	defer b.Pool.Put(body)
	if err := c.readFull(body); err != nil {
		return err
	}
	return s.batch(body)
}
