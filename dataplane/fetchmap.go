package dataplane

import (
	"context"
	"io"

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

// FetchMap asks the node at a client address for the cluster's map, once, without credentials.
func FetchMap(ctx context.Context, addr string) (*view.Map, error) {
	return FetchMapWith(ctx, addr, Credentials{})
}

// Credentials are a password and TLS, either of which may be left out.
type Credentials = access.Credentials

// FetchMapWith is FetchMap with credentials.
func FetchMapWith(ctx context.Context, addr string, credentials Credentials) (*view.Map, error) {
	socket, err := credentials.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	if _, err := socket.Write(wire.AppendEmpty(credentials.Opening(), wire.TypeGetMap)); err != nil {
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
