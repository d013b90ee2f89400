package metaraft

import (
	"github.com/remudadb/remuda/metaraft/internal/sealed"
	"github.com/remudadb/remuda/metaraft/view"
)

var membershipFormat = sealed.Format{Name: "node identity", Version: 1}

// Membership is what a node must remember to start without the meta nodes: who
// it is, what the group gave it, and the last map that it knew.
type Membership struct {
	ID   view.NodeID `json:"id"`
	Name string      `json:"name"`
	Role view.Role   `json:"role"`

	// Seed, Log and Map are zero until the node has been admitted.
	Seed view.HashSeed `json:"seed"`
	Log  view.LogID    `json:"log"`
	Map  *view.Map     `json:"map"`

	// HasStore says that a data node has created its store, so a missing one is lost.
	HasStore bool `json:"has_store"`

	// Tier is the shared tier that the node uses, if any. Shared says that its log is there.
	Tier   view.TierID `json:"tier,omitempty"`
	Shared bool        `json:"shared,omitempty"`
}

// NewMembership returns that of a new node. It must be saved before it is
// registered, or a crash would leave the name taken by an id that nobody has.
func NewMembership(name string, role view.Role) Membership {
	return Membership{ID: view.NodeID(randomHex(20)), Name: name, Role: role}
}

// LoadMembership reads what Save wrote. Damage and newer formats are errors that
// name the file; that of a missing file matches fs.ErrNotExist.
func LoadMembership(path string) (Membership, error) {
	var m Membership
	if err := membershipFormat.ReadFile(path, &m); err != nil {
		return Membership{}, err
	}
	return m, nil
}

// Save replaces the file at path, atomically and durably.
func (m *Membership) Save(path string) error { return membershipFormat.WriteFile(path, m) }

// Cluster returns the cluster that admitted the node, or "".
func (m *Membership) Cluster() view.ClusterID {
	if m.Map == nil {
		return ""
	}
	return m.Map.Cluster
}
