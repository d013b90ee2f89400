package access

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// Credentials are a client's. The zero value suits a node without security.
type Credentials struct {
	Password string
	TLS      *tls.Config
	// CheckCleartext, unless it is nil, may refuse an IP:PORT that the password would go to without TLS.
	CheckCleartext func(address string) error
}

// Opening returns what the client sends first. A right password gets no answer, and so costs no round trip.
func (c Credentials) Opening() []byte {
	if c.Password == "" {
		return wire.AppendPreamble(nil)
	}
	return wire.AppendAuth(wire.AppendPreamble(nil), c.Password)
}

// Dial connects to a client port. ctx bounds the handshake too.
func (c Credentials) Dial(ctx context.Context, address string) (net.Conn, error) {
	if c.TLS == nil {
		var dialer net.Dialer
		if c.Password != "" && c.CheckCleartext != nil {
			// Control sees the address that a name has resolved to, before any packet goes there.
			dialer.Control = func(_, resolved string, _ syscall.RawConn) error {
				if err := c.CheckCleartext(resolved); err != nil {
					return &wire.Error{Denied: true, Message: err.Error()}
				}
				return nil
			}
		}
		conn, err := dialer.DialContext(ctx, "tcp", address)
		if refusal, ok := errors.AsType[*wire.Error](err); ok {
			return nil, refusal
		}
		return conn, err
	}
	conn, err := (&tls.Dialer{Config: c.TLS}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, Explain(err)
	}
	return abrupt{conn, conn.(*tls.Conn).NetConn()}, nil
}

// abrupt closes without TLS's farewell, which can wait for seconds on a frozen node.
// It has no SyscallConn, so nothing can be written past TLS.
type abrupt struct {
	net.Conn
	socket net.Conn
}

func (c abrupt) Close() error { return c.socket.Close() }

// Explain makes a denial of a failure of TLS that trying again will not mend. In
// TLS 1.3, a client hears of its certificate's refusal only when it first reads.
func Explain(err error) error {
	var message string
	if network, ok := errors.AsType[*net.OpError](err); ok && network.Op == "remote error" {
		message = "the node refused the TLS handshake or the client certificate (" + network.Err.Error() + ")"
	} else if unverified, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		message = "the node's TLS certificate is not trusted (" + unverified.Err.Error() + ")"
	} else if errors.As(err, new(tls.RecordHeaderError)) {
		message = "the node does not use TLS"
	} else {
		return err
	}
	return &wire.Error{Denied: true, Message: message}
}
