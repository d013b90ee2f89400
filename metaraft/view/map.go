package view

// Number counts a data node's views. It rises whenever the node's slots change.
type Number uint64

// View is what one data node owns at one point of logical time.
type View struct {
	Number Number  `json:"number"`
	Slots  SlotSet `json:"slots"`
}

// NodeID names a node for as long as its directory lives, whatever its address.
// It is 40 lower-case hex digits, like a Redis Cluster node id.
type NodeID string

// ClusterID tells clusters apart.
type ClusterID string

// LogID names a hybrid log within a cluster. Zero names none.
type LogID uint16

// HashSeed keys the hash that every index of one cluster uses.
type HashSeed uint64

// Role says what a node does.
type Role string

// The roles.
const (
	Meta Role = "meta"
	Data Role = "data"
)

// Node is one member of the cluster. Its addresses are the advertised ones.
type Node struct {
	ID          NodeID `json:"id"`
	Name        string `json:"name"`
	Role        Role   `json:"role"`
	Address     string `json:"address"`
	HTTPAddress string `json:"http_address"`
	PeerAddress string `json:"peer_address"`
	View        View   `json:"view"`
}

// Map is what clients route by. A map that has been shared is never changed.
type Map struct {
	Cluster ClusterID `json:"cluster"`
	// Version rises with every change, so the newer of two maps is known.
	Version uint64 `json:"version"`
	Nodes   []Node `json:"nodes"`
}

// Node returns the member with the given id, or nil.
func (m *Map) Node(id NodeID) *Node {
	for i := range m.Nodes {
		if m.Nodes[i].ID == id {
			return &m.Nodes[i]
		}
	}
	return nil
}

// Owner returns the member that owns slot, or nil before a data node has joined.
func (m *Map) Owner(slot Slot) *Node {
	for i := range m.Nodes {
		if m.Nodes[i].View.Slots.Has(slot) {
			return &m.Nodes[i]
		}
	}
	return nil
}
