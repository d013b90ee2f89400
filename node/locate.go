package node

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// These bound the requests for other nodes' maps. A node that knows a map has
// other addresses to try, and waits less for a silent one.
const (
	firstMapTime = 2 * time.Second
	laterMapTime = 500 * time.Millisecond
)

func (n *run) meta() *metaraft.Client { return n.metaClient }

// lastMap returns the node's map or, until it has joined again, that of its former self.
func (n *run) lastMap() *view.Map { return cmp.Or(n.known.Load(), n.dir.former.Load()) }

// locate finds the meta nodes.
func (n *run) locate(ctx context.Context) ([]string, error) {
	seeds := slices.Clone(n.config.Join)
	if former := n.dir.former.Load(); former != nil {
		for i := range former.Nodes {
			if member := &former.Nodes[i]; member.Name != n.self.Name && !member.Standing.Gone() {
				seeds = append(seeds, member.Address)
			}
		}
	}
	maps, err := n.gatherMaps(ctx, seeds)
	n.checkWelcome(ctx, maps, err)
	addresses := metaraft.PeerAddresses(maps...)
	// A member of the group passes requests on, and may be its only one.
	if n.config.Role == view.Meta {
		own := n.Listening().Peer
		addresses = slices.DeleteFunc(addresses, func(address string) bool { return address == n.self.PeerAddress || address == own })
		if len(n.config.Join) == 0 {
			return append([]string{own}, addresses...), err
		}
		addresses = append(addresses, own)
	}
	return addresses, err
}

func (n *run) seeds(ctx context.Context) []*view.Map {
	maps, _ := n.gatherMaps(ctx, n.config.Join) // The group asks again while it lacks a leader.
	return maps
}

// gatherMaps returns the maps of the nodes at addresses that answer, and then
// this node's own. Each has its sender's present addresses. Those to join come
// first: they are the operator's latest word, and the way to a node that has moved.
func (n *run) gatherMaps(ctx context.Context, addresses []string) ([]*view.Map, error) {
	known, patience := n.lastMap(), firstMapTime
	if known != nil {
		patience = laterMapTime
	}
	ctx, cancel := context.WithTimeout(n.asNode(ctx), patience)
	defer cancel()
	maps, errs := make([]*view.Map, len(addresses)), make([]error, len(addresses))
	var fetches sync.WaitGroup
	for i, address := range addresses {
		fetches.Go(func() {
			m, err := FetchMap(ctx, address)
			maps[i], errs[i] = m, n.explainDenial(address, err)
		})
	}
	fetches.Wait()
	return slices.DeleteFunc(append(maps, n.siblings, known), func(m *view.Map) bool { return m == nil }), errors.Join(errs...)
}
