package gossip

import (
	"bytes"
	"testing"
)

func TestOnlyMembersWithTheKeyAreHeard(t *testing.T) {
	t.Parallel()
	n, m := newNetwork(t), mapOf("c", 3)
	n.key = bytes.Repeat([]byte{1}, 32)
	first, second := n.start("n0", m.Nodes[0].PeerAddress, m), n.start("n1", m.Nodes[1].PeerAddress, m)
	n.agree([]*host{first, second}, "n1", Alive)

	for _, n.key = range [][]byte{nil, bytes.Repeat([]byte{2}, 32)} {
		stranger := n.start("n2", m.Nodes[2].PeerAddress, bumped(m, 2))
		eventually(t, "the members to try the stranger", func() bool { return stranger.accepted.Load() >= 3 })
		if first.Liveness("n2") != Unknown || stranger.Liveness("n0") != Unknown || first.heard.Load() > 0 {
			t.Errorf("gossip passed with the key %x", n.key)
		}
		stranger.stop()
	}
}
