package session

import (
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/glob"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// requestOverhead is what executing a frame takes beside the frame itself.
	requestOverhead = 32 << 10
	// pageSize is where a scan's page is cut, and matchWork bounds the glob's steps for one.
	pageSize  = 256 << 10
	matchWork = 1 << 26
)

// errBye ends a connection whose client has ended its session.
var errBye = errors.New("bye")

func (c *conn) serve() {
	defer c.server.forget(c)
	preamble, err := c.take(wire.PreambleSize, false)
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

func unexpected(kind wire.Type) error {
	return fmt.Errorf("%w: type %d is not expected here", wire.ErrMalformed, kind)
}

// serveRequest serves one frame of a connection that has no session yet.
func (c *conn) serveRequest() (*session, error) {
	kind, size, err := c.header()
	if err != nil {
		return nil, err
	}
	if kind != wire.TypeGetMap && kind != wire.TypeHello && kind != wire.TypeScan {
		return nil, unexpected(kind)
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
	case b == nil || b.Store.Context().Err() != nil:
		return nil, &wire.Error{Temporary: true, Message: "the node is not serving data yet"}
	case kind == wire.TypeScan:
		return nil, c.scan(b, served, body)
	}
	hello, err := wire.ParseHello(body)
	if err != nil {
		return nil, err
	}
	if hello.Node != c.server.node {
		return nil, &wire.Error{Temporary: true, Message: "another node now listens at this address"}
	}
	return b.sessions.greet(c, hello)
}

// serveSession serves one frame of a session.
func (c *conn) serveSession(s *session) error {
	kind, size, err := c.header()
	switch {
	case err != nil:
		return err
	case kind == wire.TypeBye:
		return errBye
	case kind != wire.TypeBatch && kind != wire.TypeSync:
		return unexpected(kind)
	}
	var body []byte
	if size <= len(c.ahead) {
		body, err = c.take(size, false)
	} else {
		// A claimed size sets no memory aside until the gate has admitted it.
		b, weight := s.backend, mem.Capacity(size)+requestOverhead
		if err := b.requests.Enter(c.ctx, weight); err != nil {
			return err
		}
		defer b.requests.Leave(weight)
		body = b.Pool.Get(size)
		defer b.Pool.Put(body)
		err = c.readFull(body)
	}
	if err != nil {
		return err
	}
	if kind == wire.TypeSync {
		return s.sync(body)
	}
	return s.batch(body)
}

func (c *conn) scan(b *backend, served *served, body []byte) error {
	request, err := wire.ParseScan(body)
	if err != nil {
		return err
	}
	if slots := view.SlotRange(request.From.Slot(), (request.To - 1).Slot()); !served.accepts(request.View) || !served.own.Slots.Covers(&slots) {
		c.write(wire.AppendNumber(nil, wire.TypeRejected, op.Serial(0)))
		return nil
	}
	if err := b.requests.Enter(c.ctx, 4*pageSize); err != nil {
		return err
	}
	defer b.requests.Leave(4 * pageSize)
	page, work := b.Pool.Get(2 * pageSize)[:wire.PagePrefix], 0
	defer func() { b.Pool.Put(page) }()
	next, err := b.Store.Scan(c.ctx, request.From, request.To, func(key, value []byte, deadline op.Time) bool {
		if work += len(key) * len(request.Glob); len(request.Glob) == 0 || glob.Match(request.Glob, key) {
			if !request.Values {
				value = nil
			}
			page = b.Pool.Grow(page, wire.MaxItemOverhead+len(key)+len(value))
			page = wire.Item{Key: key, Value: value, Deadline: deadline}.Append(page)
		}
		return len(page) < pageSize && work < matchWork
	})
	if err == nil && b.AckDurable {
		err = b.Store.AwaitDurable(c.ctx, b.Store.Latest())
	}
	if err != nil {
		return &wire.Error{Message: err.Error()}
	}
	wire.PutPage(page, next)
	c.write(page)
	return nil
}
