package session

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// piece is how much of a frame must move within ioTimeout.
const piece = 256 << 10

// conn is one connection's socket. While idle it holds no buffer but its own few bytes.
type conn struct {
	server  *Server
	socket  net.Conn
	charged bool
	rights  rights
	// unread came from the socket before the server had it.
	unread []byte
	// ctx ends when the socket is of no more use.
	ctx    context.Context
	cancel context.CancelCauseFunc

	// deadlineMu keeps a new deadline from undoing an interruption.
	deadlineMu  sync.Mutex
	interrupted bool
	timed       bool

	ahead      [256]byte
	start, end int
}

func (c *conn) Read(b []byte) (int, error) {
	if c.unread == nil {
		return c.socket.Read(b)
	}
	n := copy(b, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) == 0 {
		c.unread = nil
	}
	return n, nil
}

// interrupt ends the reading of requests.
func (c *conn) interrupt() {
	c.deadlineMu.Lock()
	defer c.deadlineMu.Unlock()
	c.interrupted = true
	_ = c.socket.SetReadDeadline(time.Unix(1, 0))
}

// abort ends all use of the socket.
func (c *conn) abort(cause error) {
	c.cancel(cause)
	_ = c.socket.Close()
}

// limitWait gives the next read a deadline, or takes it away.
func (c *conn) limitWait(timed bool) {
	if !timed && !c.timed {
		return
	}
	c.deadlineMu.Lock()
	defer c.deadlineMu.Unlock()
	var deadline time.Time
	if c.timed = timed; timed {
		deadline = time.Now().Add(ioTimeout)
	}
	if !c.interrupted {
		_ = c.socket.SetReadDeadline(deadline)
	}
}

// take returns the next n bytes, which must fit c.ahead and hold until the
// next read. If mayIdle, the first of them may take any time to come.
func (c *conn) take(n int, mayIdle bool) ([]byte, error) {
	if c.end-c.start < n {
		c.start, c.end = 0, copy(c.ahead[:], c.ahead[c.start:c.end])
	}
	for c.end-c.start < n {
		c.limitWait(!mayIdle || c.end > 0)
		read, err := c.Read(c.ahead[c.end:])
		if c.end += read; err != nil {
			return nil, err
		}
	}
	c.start += n
	return c.ahead[c.start-n : c.start], nil
}

func (c *conn) readFull(b []byte) error {
	n := copy(b, c.ahead[c.start:c.end])
	c.start += n
	for b = b[n:]; len(b) > 0; b = b[n:] {
		c.limitWait(true)
		var err error
		if n, err = io.ReadFull(c, b[:min(len(b), piece)]); err != nil {
			return err
		}
	}
	return nil
}

// write sends b, or aborts the connection. One goroutine writes at a time.
func (c *conn) write(b []byte) {
	for len(b) > 0 && c.ctx.Err() == nil {
		n := min(len(b), piece)
		if err := c.writePiece(b[:n]); err != nil {
			c.abort(err)
		}
		b = b[n:]
	}
}

func (c *conn) writePiece(b []byte) error {
	for waited := congestedTimeout; ; waited += congestedTimeout {
		_ = c.socket.SetWriteDeadline(time.Now().Add(congestedTimeout))
		n, err := c.socket.Write(b)
		if !errors.Is(err, os.ErrDeadlineExceeded) || waited >= ioTimeout {
			return err
		}
		if backend := c.server.backend.Load(); n == 0 && backend != nil && backend.quota.exhausted() {
			return err
		}
		b = b[n:]
	}
}

// finish tells the client why the connection ends, if that is news to it.
func (c *conn) finish(cause error) {
	var refusal *wire.Error
	var network net.Error
	switch {
	case c.server.stopping.Err() != nil:
		refusal = &wire.Error{Temporary: true, Message: errStopping.Error()}
	case errors.As(cause, &refusal):
	case errors.Is(cause, os.ErrDeadlineExceeded):
		refusal = &wire.Error{Temporary: true, Message: "a frame took over " + ioTimeout.String() + " to arrive"}
	case cause == nil || c.ctx.Err() != nil || errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) || errors.As(cause, &network):
	default:
		c.server.log.Debug().Err(cause).Stringer("client", c.socket.RemoteAddr()).Msg("ended a connection")
		refusal = &wire.Error{Message: cause.Error()}
	}
	if refusal != nil {
		c.write(refusal.Append(nil))
		// Closing with requests unread would reset the connection, and drop what is unsent.
		if socket, ok := c.socket.(interface{ CloseWrite() error }); ok && socket.CloseWrite() == nil {
			_ = c.socket.SetReadDeadline(time.Now().Add(250 * time.Millisecond))
			for err := error(nil); err == nil; {
				_, err = c.socket.Read(c.ahead[:])
			}
		}
	}
	c.abort(cause)
}
