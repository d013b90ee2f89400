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

// Standing says how far a data node without slots is from leaving the cluster.
type Standing string

// The standings. Scaling out returns a node to Active.
const (
	Active Standing = ""
	// Leaving asks the node to hand its sessions' durable points to the meta nodes.
	Leaving Standing = "leaving"
	// Retired means that nothing depends on the node or its disk.
	Retired Standing = "retired"
	// Failed is final: the node's lease is revoked, and others adopt its slots. If
	// it comes back, it does so empty and under a new id.
	Failed Standing = "failed"
)

// Gone reports whether the node may be off for good. Others answer for its sessions.
func (s Standing) Gone() bool { return s == Retired || s == Failed }

// Node is one member of the cluster. Its addresses are the advertised ones.
type Node struct {
	ID          NodeID `json:"id"`
	Name        string `json:"name"`
	Role        Role   `json:"role"`
	Address     string `json:"address"`
	HTTPAddress string `json:"http_address"`
	PeerAddress string `json:"peer_address"`
	View        View   `json:"view"`
	// Standing is empty but for a data node that has been scaled in or failed over.
	Standing Standing `json:"standing,omitempty"`
	// CommitsOff marks a data node whose every commit is a whole checkpoint.
	CommitsOff bool `json:"commits_off,omitempty"`
	// Log is the one that a data node writes. Shared says that it is in the shared tier.
	Log    LogID `json:"log,omitempty"`
	Shared bool  `json:"shared,omitempty"`
}

// Map is what clients route by. A map that has been shared is never changed.
type Map struct {
	Cluster ClusterID `json:"cluster"`
	// Version rises with every change, so the newer of two maps is known.
	Version uint64 `json:"version"`
	Nodes   []Node `json:"nodes"`
	// Migrations are those under way. A node takes part in at most one.
	Migrations []Migration `json:"migrations,omitempty"`
	// AutoBalance says that the meta leader balances unasked.
	AutoBalance bool `json:"auto_balance,omitempty"`

	// The rest is empty without a shared tier.
	Tier      TierID     `json:"tier,omitempty"`
	Logs      []Log      `json:"logs,omitempty"`
	Adoptions []Adoption `json:"adoptions,omitempty"`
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
