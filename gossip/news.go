package gossip

import (
	"encoding/binary"
	"math/bits"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/remudadb/remuda/metaraft/view"
)

// bump is the one message: a node is at a view, as of a version of the map.
//
//	u8 format | u64 map version | u64 view number | node id
type bump struct {
	version uint64
	view    view.Number
	node    view.NodeID
}

const (
	bumpFormat = 1
	bumpPrefix = 17
	// fanOut times log2 of the cluster's size is how often a node tells of a new map.
	fanOut = 3
)

func (b bump) encode() []byte {
	message := binary.LittleEndian.AppendUint64([]byte{bumpFormat}, b.version)
	return append(binary.LittleEndian.AppendUint64(message, uint64(b.view)), b.node...)
}

func parseBump(message []byte) (b bump, ok bool) {
	if len(message) < bumpPrefix || message[0] != bumpFormat {
		return b, false
	}
	b.version, b.view = binary.LittleEndian.Uint64(message[1:]), view.Number(binary.LittleEndian.Uint64(message[9:]))
	b.node = view.NodeID(message[bumpPrefix:])
	return b, true
}

func (b bump) newerThan(m *view.Map) bool {
	node := m.Node(b.node)
	return b.version > m.Version || node != nil && b.view > node.View.Number
}

// news tells and hears bumps, as memberlist's delegate. A bump goes out a few
// times when it is new. Afterwards it rides on the answer to every probe and on
// every exchange of state, which makes up for any that were lost.
type news struct {
	self    view.NodeID
	address string
	newer   func()

	mu       sync.Mutex
	known    *view.Map
	message  []byte
	tellings int
}

// adopt reports whether m is newer than the last map.
func (n *news) adopt(m *view.Map) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.known != nil && m.Version <= n.known.Version {
		return false
	}
	b := bump{version: m.Version, node: n.self}
	if own := m.Node(n.self); own != nil {
		b.view = own.View.Number
	}
	n.known, n.message, n.tellings = m, b.encode(), fanOut*bits.Len(uint(len(m.Nodes)))
	return true
}

func (n *news) current() *view.Map {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.known
}

func (n *news) NotifyMsg(message []byte) {
	if b, ok := parseBump(message); ok && b.newerThan(n.current()) {
		n.newer()
	}
}

func (n *news) GetBroadcasts(overhead, limit int) [][]byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.tellings == 0 || overhead+len(n.message) > limit {
		return nil
	}
	n.tellings--
	return [][]byte{n.message}
}

func (n *news) AckPayload() []byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.message
}

func (n *news) NotifyPingComplete(_ *memberlist.Node, _ time.Duration, payload []byte) {
	n.NotifyMsg(payload)
}

func (n *news) LocalState(bool) []byte                { return n.AckPayload() }
func (n *news) MergeRemoteState(state []byte, _ bool) { n.NotifyMsg(state) }

// NodeMeta gives the node's address. A valid one always fits; memberlist would
// panic at one that does not.
func (n *news) NodeMeta(limit int) []byte { return []byte(n.address[:min(len(n.address), limit)]) }
