package node

import (
	"github.com/remudadb/remuda/gossip"
	"github.com/remudadb/remuda/metaraft/view"
)

// newGossip returns the node's gossip, which begins with the first map announced.
func (n *run) newGossip() *gossip.Gossip {
	return gossip.New(gossip.Config{
		ID: n.self.ID, Address: n.self.PeerAddress, Newer: n.refresh, Logger: n.logger, Key: n.config.Security.secret().Key("gossip"),
		DialStream: n.dialer(gossipStreamService), DialPackets: n.dialer(gossipPacketService),
	})
}

func (n *run) startGossip(peers *peerMux) {
	streams, packets := peers.listen(gossipStreamService), peers.listen(gossipPacketService)
	n.spawn(func() error { return n.gossip.Run(n.life, streams, packets) })
}

// announce tells the other nodes of a map that this one has adopted.
func (n *run) announce(m *view.Map) {
	if n.gossip != nil {
		n.gossip.Announce(m)
	}
}

// lostTouch names the members that gossip has for dead, but for those that are gone.
func (n *run) lostTouch() (names []string) {
	m := n.known.Load()
	if m == nil {
		return nil
	}
	for i := range m.Nodes {
		if member := &m.Nodes[i]; !member.Standing.Gone() && n.gossip.Liveness(member.ID) == gossip.Dead {
			names = append(names, member.Name)
		}
	}
	return names
}
