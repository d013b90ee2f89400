package session

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// errGuestLimit has the words by which Redis clients know to try again.
var errGuestLimit = errors.New("max number of clients reached")

// admit serves a new connection, if the node has room for it.
func (s *Server) admit(socket net.Conn) {
	c := &conn{server: s, socket: socket}
	if len(s.passwords) == 0 {
		c.rights = allRights
	}
	if screened, ok := socket.(*Screened); ok {
		c.socket, c.unread = screened.Conn, screened.First
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	refusal := context.Cause(s.stopping)
	if refusal == nil && !s.charge(c) {
		refusal = fmt.Errorf("the node is at its limit of connections, with %d", len(s.conns))
	}
	if refusal != nil {
		s.refuse(c, refusal)
		return
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	s.conns[c] = struct{}{}
	s.running.Go(c.serve)
}

// refuse tells a client why it is not served. It does not block.
func (s *Server) refuse(c *conn, reason error) {
	socket := c.socket
	native := func() {
		// A new socket's buffer is empty, so this does not block.
		_, _ = socket.Write((&wire.Error{Temporary: true, Message: reason.Error()}).Append(nil))
	}
	switch {
	case s.guest == nil:
		native()
	case s.refusing.Add(1) > maxRefusing:
		s.refusing.Add(-1)
	default:
		// This uses nothing but the socket, so Close need not wait for it.
		go func() {
			defer s.refusing.Add(-1)
			defer socket.Close()
			// A native client speaks at once, and a guest's may not.
			var first [256]byte
			_ = socket.SetReadDeadline(time.Now().Add(congestedTimeout))
			if n, _ := c.Read(first[:]); n > 0 && wire.Starts(first[0]) {
				native()
				return
			}
			refused, cancel := context.WithCancelCause(s.stopping)
			cancel(errGuestLimit)
			s.guest(refused, socket, nil)
		}()
		return
	}
	_ = socket.Close()
}

func (c *conn) cost() int {
	if _, ok := c.socket.(interface{ ConnectionState() tls.ConnectionState }); ok {
		return connectionCost + tlsCost
	}
	return connectionCost
}

func (s *Server) charge(c *conn) bool {
	if b := s.backend.Load(); b != nil {
		c.charged = len(s.conns) < maxConnections && b.Store.Reserve(c.cost())
		return c.charged
	}
	if s.uncharged == maxUncharged {
		return false
	}
	s.uncharged++
	return true
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	if c.charged {
		s.backend.Load().Store.Reserve(-c.cost())
	} else {
		s.uncharged--
	}
}
