package dataplane

import (
	"context"
	"crypto/tls"
	"io"
	"net"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// MaxPassword bounds a password, in bytes.
const MaxPassword = wire.MaxPassword

// ErrDenied says that the password or the TLS settings do not suit a node.
var ErrDenied = wire.ErrDenied

// ErrWrongPassword is the [ErrDenied] of a node that has another password.
var ErrWrongPassword error = wire.ErrWrongPassword

// ExplainTLS returns a lasting failure of a client's TLS as an [ErrDenied], and any other error as it is.
func ExplainTLS(err error) error { return access.Explain(err) }

// Credentials are what a caller shows on a node's port. The zero value suits a node without security.
type Credentials struct {
	Password string
	// TLS is nil for nodes without it.
	TLS *tls.Config
	// CheckCleartext, unless it is nil, may refuse an IP:PORT that the password would go to without TLS.
	CheckCleartext func(address string) error
}

// Dial connects, and sends nothing but the TLS handshake. A refusal by CheckCleartext matches [ErrDenied].
func (c Credentials) Dial(ctx context.Context, address string) (net.Conn, error) {
	return access.Credentials(c).Dial(ctx, address)
}

// FetchMap asks the node at a client address for the cluster's map, once.
func (c Credentials) FetchMap(ctx context.Context, address string) (*view.Map, error) {
	socket, err := c.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	if _, err := socket.Write(wire.AppendEmpty(access.Credentials(c).Opening(), wire.TypeGetMap)); err != nil {
		return nil, err
	}
	var header [wire.HeaderSize]byte
	if _, err := io.ReadFull(socket, header[:]); err != nil {
		return nil, access.Explain(err)
	}
	kind, size, err := wire.ParseHeader(header[:])
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(socket, int64(size)))
	if err != nil {
		return nil, err
	}
	if kind == wire.TypeError {
		return nil, wire.ParseError(body)
	}
	_, m, err := wire.ParseMap(body)
	return m, err
}
