package node

import (
	"net"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/node/internal/guard"
)

var (
	fewStrangers = guard.Limits{Strangers: 256, Parked: 1024, Patience: 10 * time.Second, Grace: time.Second}
	// Some clients open a whole pool of connections before they speak on the first.
	clientStrangers = guard.Limits{Strangers: 1024, Parked: 4096, Patience: 10 * time.Second, Grace: 4 * time.Second}
)

// door returns a listener for those who pass TLS, if the node has that, and then
// greet. One who comes without TLS is sent the denial for its first byte.
func (n *Node) door(inner net.Listener, limits guard.Limits, who string, denial func(first byte) []byte, greet guard.Greeter) net.Listener {
	return guard.Listen(inner, limits, func(conn net.Conn, ticket *guard.Ticket) (_ net.Conn, err error) {
		if n.certificates != nil {
			if conn, err = guard.AcceptTLS(conn, ticket, n.certificates.Server(), denial); err != nil {
				return nil, err
			}
		}
		return greet(conn, ticket)
	}, func(from net.Addr, err error) { n.complaints.Log("refused "+who, from.String(), err) })
}

// clientDoor is the port itself, unless there is something to check.
func (n *run) clientDoor() net.Listener {
	if n.certificates == nil && n.config.Security.Password == "" {
		return n.borrowed[clientPort]
	}
	denial := func(first byte) []byte { return dataplane.Denial(first, "the node requires TLS") }
	return n.door(n.borrowed[clientPort], clientStrangers, "a client", denial, func(conn net.Conn, ticket *guard.Ticket) (net.Conn, error) {
		conn, err := n.server.Screen(conn)
		if err == nil {
			ticket.Leave()
		}
		return conn, err
	})
}

// peerDoor yields a [peerConn] for each peer that has proved the cluster secret.
func (n *Node) peerDoor(inner net.Listener) net.Listener {
	return n.door(inner, fewStrangers, "a peer", guard.PeerDenial, func(conn net.Conn, ticket *guard.Ticket) (net.Conn, error) {
		wanted, err := n.config.Security.secret().Challenge(conn)
		if err == nil {
			ticket.Leave()
		}
		return peerConn{conn, service(wanted)}, err
	})
}
