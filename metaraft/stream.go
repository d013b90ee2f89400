package metaraft

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/view"
)

// stream is Raft's network. To Raft, a member's address is its node id, which is
// looked up at each dial. So a change of address needs no change of
// configuration, which would need a leader.
type stream struct {
	net.Listener
	self    view.NodeID
	dial    Dialer
	machine *machine
}

func (s *stream) Addr() net.Addr { return memberAddress(s.self) }

func (s *stream) Dial(id raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	current, _ := s.machine.current()
	member := current.Member(view.NodeID(id))
	if member == nil {
		return nil, fmt.Errorf("no address is known for node %s", id)
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.dial(ctx, member.PeerAddress)
}

type memberAddress view.NodeID

func (memberAddress) Network() string  { return "remuda" }
func (a memberAddress) String() string { return string(a) }
