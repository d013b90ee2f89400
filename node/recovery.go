package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// maxRecoveryAddresses bounds RecoverOptions.Addresses.
const maxRecoveryAddresses = 1024

// memory is what a node contributes to a recovery.
type memory struct {
	Log view.LogID `json:"log"`
	Map *view.Map  `json:"map"`
}

// recoveryOrder asks for the group to be started anew, and takes the outcome.
type recoveryOrder struct {
	recovery *metaraft.Recovery
	done     chan error
}

func (n *run) remember(context.Context, *http.Request) (any, error) {
	stored := n.dir.membership()
	return memory{Log: stored.Log, Map: newer(n.known.Load(), stored.Map)}, nil
}

func newer(a, b *view.Map) *view.Map {
	if b.Version > a.Version {
		return b
	}
	return a
}

func (n *run) recoverMeta(ctx context.Context, r *http.Request) (any, error) {
	var options RecoverOptions
	if err := readBody(r, &options); err != nil {
		return nil, err
	}
	if len(options.Addresses) > maxRecoveryAddresses {
		return nil, badRequest{fmt.Errorf("the addresses are over the limit of %d", maxRecoveryAddresses)}
	}
	for _, address := range options.Addresses {
		if err := view.ValidateAddress(address); err != nil {
			return nil, badRequest{err}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, groupChangeTime)
	defer cancel()
	if !n.recovering.TryLock() {
		return nil, refusef("a recovery is under way")
	}
	defer n.recovering.Unlock()
	if n.config.Role != view.Meta {
		return nil, refusef("%s is a data node: ask a meta node", n.config.Name)
	}
	for n.group.Load() == nil { // It has only just been started.
		if !sleep(ctx, refreshPause) {
			return nil, ctx.Err()
		}
	}
	group := n.group.Load()
	if err := group.CheckRecovery(ctx); err != nil {
		return nil, err
	}
	recovery, unasked := n.collectMemories(ctx, options.Addresses)
	switch {
	case recovery.Newest.Node(n.self.ID) == nil:
		return nil, refusef("node %s has been removed from the cluster: recover from another", n.config.Name)
	case len(unasked) > 0 && !options.Force:
		return nil, refusef("can't ask %s for the map, and slots may have moved that only they know of: start them, add their addresses to --addr, or accept that with --force",
			strings.Join(unasked, ", "))
	}
	// A quorum that came back meanwhile may have changed the map.
	if err := errors.Join(group.CheckRecovery(ctx), ctx.Err()); err != nil {
		return nil, err
	}
	order := recoveryOrder{recovery: recovery, done: make(chan error, 1)}
	select {
	case n.recoveries <- order:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if err := <-order.done; err != nil {
		return nil, err
	}
	n.logger.Warn().Uint64("map_version", recovery.Newest.Version).Strs("unasked", unasked).Msg("recovered the meta group, as its only member")
	return Recovered{Survivor: n.config.Name, MapVersion: recovery.Newest.Version, Unasked: unasked}, nil
}

// collectMemories asks every node that any map names, at each address that any
// gives it. It also returns the names of the data nodes that did not answer.
func (n *run) collectMemories(ctx context.Context, addresses []string) (*metaraft.Recovery, []string) {
	recovery := &metaraft.Recovery{Newest: n.known.Load(), Logs: map[view.NodeID]view.LogID{}}
	type place struct {
		id      view.NodeID
		address string
	}
	tried := map[place]bool{}
	maps, _ := n.gatherMaps(ctx, slices.Concat(n.config.Join, addresses)) // Who is silent shows below.
	for len(maps) > 0 {
		var round view.Map
		for _, m := range maps {
			if m.Cluster != recovery.Newest.Cluster {
				continue
			}
			recovery.Newest = newer(recovery.Newest, m)
			for i := range m.Nodes {
				at := place{m.Nodes[i].ID, m.Nodes[i].HTTPAddress}
				if _, answered := recovery.Logs[at.id]; !answered && !tried[at] {
					tried[at], round.Nodes = true, append(round.Nodes, m.Nodes[i])
				}
			}
		}
		memories := make([]memory, len(round.Nodes))
		eachNode(&round, func(i int, member *view.Node) {
			ctx, cancel := context.WithTimeout(ctx, reportTime)
			defer cancel()
			if exchange(ctx, member, http.MethodGet, memoryPath, nil, &memories[i]) != nil {
				memories[i].Map = nil
			}
		})
		maps = nil
		for i, m := range memories {
			if m.Map != nil {
				recovery.Logs[round.Nodes[i].ID], maps = m.Log, append(maps, m.Map)
			}
		}
	}
	unasked := []string{}
	for i := range recovery.Newest.Nodes {
		member := &recovery.Newest.Nodes[i]
		if _, answered := recovery.Logs[member.ID]; !answered && holdsData(member) {
			unasked = append(unasked, member.Name)
		}
	}
	return recovery, unasked
}
