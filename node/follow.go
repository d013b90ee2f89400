package node

import (
	"context"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// savePause lies between attempts to store a map.
	savePause = time.Second
	// The map is fetched every pollInterval, in case both the watch and gossip miss
	// a change, and on request at most every refreshPause.
	pollInterval = 30 * time.Second
	refreshPause = 20 * time.Millisecond
)

// follower is what keeps a node's map current.
type follower struct {
	// adopting makes the check, the storing and the publishing of a map one step.
	adopting sync.Mutex
	// wanted holds at most one request to fetch the map.
	wanted chan struct{}
}

// refresh has the map fetched now, since there may be a newer one. It never blocks.
func (n *run) refresh() {
	select {
	case n.follower.wanted <- struct{}{}:
	default:
	}
}

// follow keeps the node's map current, and stored, for as long as it lives.
func (n *run) follow() error {
	for {
		newer, err := n.meta().Watch(n.life, n.dir.membership().Map)
		if err != nil {
			return err
		}
		if !n.adopt(newer) || !n.store(newer) {
			sleep(n.life, savePause)
		}
	}
}

// poll fetches the map on request, and now and then.
func (n *run) poll() {
	for sleep(n.life, refreshPause) {
		select {
		case <-n.follower.wanted:
		case <-time.After(pollInterval):
		case <-n.life.Done():
			return
		}
		// This fails only when the node's life ends.
		if m, err := n.meta().Map(n.life); err == nil {
			n.adopt(m)
		}
	}
}

// sleep reports whether it has slept for the whole time.
func sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}

// adopt reports whether the server has m now, or a newer map. It is safe for
// concurrent use. The node acts on nothing that a restart would forget, so a map
// that changes its own part is stored first. News of others waits for no disk.
//
// A map in which the node has failed goes nowhere. By it the store would drop its
// slots, and might commit that before the heirs have sealed its log.
func (n *run) adopt(m *view.Map) bool {
	n.follower.adopting.Lock()
	defer n.follower.adopting.Unlock()
	known, stored := n.known.Load(), n.dir.membership()
	if known != nil && m.Version <= known.Version {
		return true
	}
	if n.fail(n.dismissal(m)); n.life.Err() != nil {
		return false
	}
	if !reflect.DeepEqual(partOf(m, n.self.ID), partOf(stored.Map, n.self.ID)) && !n.store(m) {
		return false
	}
	if log := logToWrite(m, n.self.ID, stored.Log); known != nil && log != logToWrite(known, n.self.ID, stored.Log) {
		// What the map asks of a new log is not for the old one's store.
		defer n.fail(errOtherLog)
		if log != 0 {
			return false
		}
	}
	n.publish(m)
	return true
}

// part is what a map asks of one node.
type part struct {
	view      view.View
	standing  view.Standing
	migration view.Migration
	adoption  *view.Adoption
	log       view.LogID
	logState  view.LogState
}

func partOf(m *view.Map, id view.NodeID) (p part) {
	if own := m.Node(id); own != nil {
		p.view, p.standing, p.log = own.View, own.Standing, own.Log
	}
	if log := m.Log(p.log); log != nil {
		p.logState = log.State
	}
	p.adoption = m.AdoptionOf(id)
	if migration := m.MigrationOf(id); migration != nil {
		p.migration = *migration
	}
	return p
}

// store reports whether m, or a newer map, is durable.
func (n *run) store(m *view.Map) bool {
	err := n.dir.update(func(membership *metaraft.Membership) {
		if m.Version > membership.Map.Version {
			membership.Map = m
		}
	})
	if err != nil {
		n.logger.Warn().Err(err).Msg("can't store the cluster map; trying again")
		n.server.YieldDisk(err)
	}
	return err == nil
}

// publish passes m on to clients, with this node at its present addresses: it
// may have moved while no meta node was there to be told.
func (n *run) publish(m *view.Map) {
	current := *m
	current.Nodes = slices.Clone(m.Nodes)
	if own := current.Node(n.self.ID); own != nil {
		own.Address, own.HTTPAddress, own.PeerAddress = n.self.Address, n.self.HTTPAddress, n.self.PeerAddress
	}
	n.server.SetMap(&current)
	n.recorder.Observe(time.Now(), &current, n.self.ID)
	n.known.Store(&current)
	n.announce(&current)
}
