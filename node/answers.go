package node

import (
	"context"
	"net/http"

	"github.com/remudadb/remuda/metaraft/view"
)

// answers reports whether member runs. Either of two ports will do, since data
// may be given up on this word.
func (n *run) answers(ctx context.Context, member *view.Node) bool {
	ctx = n.asNode(ctx)
	heard := make(chan bool, 2)
	go func() { heard <- exchange(ctx, member, http.MethodGet, nodePath, nil, new(Report)) == nil }()
	go func() {
		// A node's own map has it at its present address, but so may that of a successor.
		m, err := FetchMap(ctx, member.Address)
		// Whatever refuses this node's credentials there may be the member.
		heard <- err == nil && soleHolder(m, member) || denied(err)
	}()
	if <-heard {
		return true
	}
	return <-heard
}

// soleHolder reports whether m has member, and no other node, at its client address.
func soleHolder(m *view.Map, member *view.Node) bool {
	for i := range m.Nodes {
		if m.Nodes[i].Address == member.Address && m.Nodes[i].ID != member.ID && m.Nodes[i].Standing != view.Failed {
			return false
		}
	}
	return m.Node(member.ID) != nil
}
