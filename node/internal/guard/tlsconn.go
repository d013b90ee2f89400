package guard

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
)

const (
	// handshakeRecord is the first byte that a TLS client sends.
	handshakeRecord = 0x16
	// maxHandshake bounds what a stranger sends before TLS is up, certificates included.
	maxHandshake = 32 << 10
	// maxUnproven bounds what it sends from then until it has authenticated. TLS
	// would buffer 256 KiB of a handshake message, unseen by the limits above it.
	maxUnproven = 64 << 10
	maxRecord   = 16 << 10
	// maxUnsent fits a record, with the answers to a few key updates behind it.
	maxUnsent = 2 * maxRecord
)

var (
	errPlaintext     = errors.New("it does not use TLS, which this port requires")
	errLongHandshake = errors.New("its TLS handshake is too long")
	errLongOpening   = errors.New("it has sent too much without authenticating")
)

// tlsConn differs from a tls.Conn where the servers count on a socket's ways. A
// write that has timed out can be continued, with an empty one if it had taken all.
// No read returns both bytes and an error, and Close never waits.
//
// It has no SyscallConn, so nothing can be written past TLS.
type tlsConn struct {
	*tls.Conn
	under *underlay
}

// underlay is the socket as TLS sees it. It hides a write's timeout, which TLS
// would never get over, by keeping what is unsent.
type underlay struct {
	net.Conn
	// first has been read already. allowance is what may yet be, while it is not negative.
	first     []byte
	allowance int
	// ticket is set once the handshake is over, and lifts the allowance by leaving.
	ticket *Ticket
	// dry has reads time out at once.
	dry bool

	mu     sync.Mutex
	unsent []byte
}

// AcceptTLS completes a server's handshake. A client that does not speak TLS is
// sent the denial for its first byte. What it may send is bounded until the ticket leaves.
func AcceptTLS(socket net.Conn, ticket *Ticket, config *tls.Config, denial func(first byte) []byte) (net.Conn, error) {
	under := &underlay{Conn: socket, first: make([]byte, 1), allowance: maxHandshake}
	if _, err := io.ReadFull(socket, under.first); err != nil {
		return nil, err
	}
	if under.first[0] != handshakeRecord {
		_, _ = socket.Write(denial(under.first[0])) // The connection ends either way.
		return nil, errPlaintext
	}
	conn := &tlsConn{tls.Server(under, config), under}
	err := conn.Handshake()
	under.allowance, under.ticket = maxUnproven, ticket
	return conn, err
}

// ConnectTLS completes a client's handshake with host.
func ConnectTLS(ctx context.Context, socket net.Conn, config *tls.Config, host string) (net.Conn, error) {
	config = config.Clone()
	if config.ServerName == "" {
		config.ServerName = host
	}
	under := &underlay{Conn: socket, allowance: -1}
	conn := &tlsConn{tls.Client(under, config), under}
	return conn, conn.HandshakeContext(ctx)
}

func (c *tlsConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 {
		err = nil // TLS repeats it.
	}
	return n, err
}

// ReadBuffered reads only what has been taken from the socket already.
func (c *tlsConn) ReadBuffered(b []byte) int {
	c.under.dry = true
	n, _ := c.Read(b)
	c.under.dry = false
	return n
}

func (c *tlsConn) Write(b []byte) (written int, err error) {
	for err = c.under.flush(); err == nil && written < len(b); {
		var n int
		n, err = c.Conn.Write(b[written:min(len(b), written+maxRecord)])
		if written += n; err == nil {
			err = c.under.flush()
		}
	}
	return written, err
}

func (c *tlsConn) Close() error { return c.under.Close() }

func (u *underlay) Read(b []byte) (int, error) {
	if u.ticket != nil && u.ticket.left.Load() {
		u.allowance, u.ticket = -1, nil
	}
	switch {
	case len(u.first) > 0:
		n := copy(b, u.first)
		u.first = u.first[n:]
		return n, nil
	case u.dry:
		return 0, os.ErrDeadlineExceeded
	case u.allowance < 0:
		return u.Conn.Read(b)
	case u.allowance == 0 && u.ticket != nil:
		return 0, errLongOpening
	case u.allowance == 0:
		return 0, errLongHandshake
	}
	n, err := u.Conn.Read(b[:min(len(b), u.allowance)])
	u.allowance -= n
	return n, err
}

func (u *underlay) Write(b []byte) (n int, err error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.unsent) == 0 {
		if n, err = u.Conn.Write(b); !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
	}
	if len(u.unsent)+len(b)-n > maxUnsent {
		return n, io.ErrShortWrite
	}
	u.unsent = append(u.unsent, b[n:]...)
	return len(b), nil
}

func (u *underlay) flush() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.unsent) == 0 {
		return nil
	}
	n, err := u.Conn.Write(u.unsent)
	if u.unsent = u.unsent[n:]; err == nil {
		u.unsent = nil
	}
	return err
}
