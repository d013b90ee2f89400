package metaraft

import (
	"encoding/json"
	"errors"

	"github.com/remudadb/remuda/metaraft/view"
)

// charterKey is the charter's place in Raft's stable store.
var charterKey = []byte("Charter")

// charter says which group a member is in. A member has it before it starts
// Raft, and speaks Raft only with members that have the same.
type charter struct {
	Cluster view.ClusterID `json:"cluster"`
	// Generation counts recoveries. The members that one leaves behind may come
	// back with a quorum of their own, and must not be heard.
	Generation uint64 `json:"generation"`
}

// replaces reports whether c is a later generation of other's cluster.
func (c charter) replaces(other charter) bool {
	return c.Cluster == other.Cluster && c.Generation > other.Generation
}

func (g *Group) loadCharter() (stored charter, err error) {
	data, err := g.storage.Get(charterKey)
	if err == nil && len(data) > 0 {
		err = json.Unmarshal(data, &stored)
	}
	return stored, err
}

func (g *Group) saveCharter(c charter) error {
	data, err := json.Marshal(c)
	if err != nil {
		return err
	}
	return g.storage.Set(charterKey, data)
}

// yieldTo stops this member if a recovery has left it behind.
func (g *Group) yieldTo(other charter) {
	if g.running() && other.replaces(g.charter) {
		g.fail(errors.New("the meta group has been recovered without this node: give it an empty --dir, and --join"))
	}
}
