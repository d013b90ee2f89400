package dataplane

import (
	"bytes"
	"io"
	"net"

	"github.com/remudadb/remuda/dataplane/internal/session"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// Screen waits until a client of either protocol has given the password, and
// returns the connection for Serve's listener to yield. Serve checks the password
// in any case, but only Screen keeps strangers from the store's memory and from its
// limit of connections. The caller bounds their number and their time.
func (s *Server) Screen(conn net.Conn) (net.Conn, error) {
	if !s.guarded {
		return conn, nil
	}
	first := make([]byte, 1)
	_, err := io.ReadFull(conn, first)
	if err != nil {
		return nil, err
	}
	in := io.MultiReader(bytes.NewReader(first), conn)
	if wire.Starts(first[0]) {
		var read bytes.Buffer
		err = s.sessions.Screen(io.TeeReader(in, &read), conn)
		first = read.Bytes()
	} else {
		first, err = s.redis.Screen(in, conn)
	}
	return &session.Screened{Conn: conn, First: first}, err
}

// Denial returns the bytes that refuse a client for a reason, in the protocol that its first byte belongs to.
func Denial(first byte, reason string) []byte {
	if wire.Starts(first) {
		return (&wire.Error{Denied: true, Message: reason}).Append(nil)
	}
	return []byte("-ERR " + reason + "\r\n")
}
