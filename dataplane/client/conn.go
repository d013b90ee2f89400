package client

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

var errHungUp = errors.New("it closed the connection")

// frame is one message from a node.
type frame struct {
	kind wire.Type
	body []byte
}

// conn is a connection to a node. It closes when its context ends.
type conn struct {
	net.Conn
	in      *bufio.Reader
	unwatch func() bool
	// opening is yet to be sent by ask.
	opening []byte
}

func connect(ctx context.Context, credentials access.Credentials, address string) (*conn, error) {
	dialing, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	socket, err := credentials.Dial(dialing, address)
	if err != nil {
		return nil, plain(err)
	}
	unwatch := context.AfterFunc(ctx, func() { _ = socket.Close() })
	return &conn{Conn: socket, in: bufio.NewReader(socket), unwatch: unwatch, opening: credentials.Opening()}, nil
}

func (c *conn) close() {
	c.unwatch()
	_ = c.Close() // Nothing written is trusted before its answer.
}

// read reads the next frame into f, reusing its body. It returns a node's
// Error frame as an error.
func (c *conn) read(f *frame) error {
	header, err := c.in.Peek(wire.HeaderSize)
	if err != nil {
		return plain(err)
	}
	kind, size, err := wire.ParseHeader(header)
	if err != nil {
		return err
	}
	_, _ = c.in.Discard(wire.HeaderSize) // Peek has buffered them.
	f.kind, f.body = kind, slices.Grow(f.body[:0], size)[:size]
	if _, err := io.ReadFull(c.in, f.body); err != nil {
		return plain(err)
	}
	if kind == wire.TypeError {
		return wire.ParseError(f.body)
	}
	return nil
}

// ask sends a request that needs no session, and returns its answer.
func (c *conn) ask(request []byte, timeout time.Duration) (frame, error) {
	if c.opening != nil {
		request, c.opening = append(c.opening, request...), nil
	}
	if err := c.SetDeadline(time.Now().Add(timeout)); err != nil {
		return frame{}, plain(err)
	}
	if _, err := c.Write(request); err != nil {
		return frame{}, plain(err)
	}
	var answer frame
	err := c.read(&answer)
	return answer, err
}

// plain words a network error to follow the name of the node it concerns.
func plain(err error) error {
	if err = access.Explain(err); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errHungUp
	}
	if os.IsTimeout(err) {
		return errSilent
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		return network.Err
	}
	return err
}
