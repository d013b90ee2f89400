package dataplane

import (
	"context"
	"io"
	"net"

	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// FetchMap asks the node at a client address for the cluster's map, once.
func FetchMap(ctx context.Context, addr string) (*view.Map, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	defer func() { _ = socket.Close() }()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	if _, err := socket.Write(wire.AppendEmpty(wire.AppendPreamble(nil), wire.TypeGetMap)); err != nil {
		return nil, err
	}
	var header [wire.HeaderSize]byte
	if _, err := io.ReadFull(socket, header[:]); err != nil {
		return nil, err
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
