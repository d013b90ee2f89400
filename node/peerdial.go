package node

import (
	"context"
	"net"
	"slices"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/guard"
)

// dialer returns a function that connects to a service at a peer address.
func (n *Node) dialer(s service) func(context.Context, string) (net.Conn, error) {
	return func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := n.dialPeer(ctx, s, address)
		if denied(err) {
			n.complaints.Log("can't connect to a peer", address, err)
		}
		return conn, err
	}
}

func (n *Node) dialPeer(ctx context.Context, s service, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { socket.Close() })
	conn, err := n.greetPeer(ctx, socket, s, address)
	if !keep() {
		return nil, ctx.Err()
	} else if err != nil {
		socket.Close()
		return nil, dataplane.ExplainTLS(err)
	}
	return conn, nil
}

func (n *Node) greetPeer(ctx context.Context, conn net.Conn, s service, address string) (_ net.Conn, err error) {
	if n.certificates != nil {
		if conn, err = guard.ConnectTLS(ctx, conn, n.certificates.Client(), n.certifiedHost(address)); err != nil {
			return nil, err
		}
	}
	if secret := n.config.Security.secret(); len(secret) > 0 || s == guard.Probe {
		return conn, secret.Prove(conn, byte(s))
	}
	_, err = conn.Write([]byte{byte(s)})
	return conn, err
}

// certifiedHost returns the host that the certificate at a peer address must name. The
// nodes of this process are dialled as they listen, which may be on every interface.
func (n *Node) certifiedHost(address string) string {
	sibling := n.siblings != nil && slices.ContainsFunc(n.siblings.Nodes, func(m view.Node) bool { return m.PeerAddress == address })
	if sibling || address == n.Listening().Peer {
		return hostOf(n.advertised.Peer)
	}
	return hostOf(address)
}
