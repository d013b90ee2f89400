package node

import (
	"context"
	"errors"
	"fmt"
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

func (n *Node) applicant() metaraft.Applicant {
	self := n.self
	self.CommitsOff = self.Role == view.Data && n.config.Data.CommitInterval == 0
	return metaraft.Applicant{Node: self, Cluster: new(n.dir.membership()).Cluster()}
}

// register joins the cluster, or tells it the node's present addresses.
func (n *Node) register() error {
	admission, err := n.meta().Register(n.life, n.applicant())
	if err != nil {
		return err
	}
	if err := n.accept(admission); err != nil {
		return err
	}
	n.adopt(admission.Map)
	return nil
}

// accept stores a first admission. A later one must agree with it, since the
// store is built on the seed and the log id.
func (n *Node) accept(admission *metaraft.Admission) error {
	log := admission.Logs[n.self.ID]
	if admission.Map.Node(n.self.ID) == nil {
		return errors.New("the meta node answered with a map that leaves it out")
	}
	if stored := n.dir.membership(); stored.Map != nil {
		if stored.Seed != admission.Seed || stored.Log != log {
			return fmt.Errorf("%s disagrees with the meta nodes on the hash seed or the log id", n.dir.file(identityName))
		}
		return nil
	}
	return n.dir.update(func(m *metaraft.Membership) { m.Seed, m.Log, m.Map = admission.Seed, log, admission.Map })
}

// follower is what keeps a node's map current.
type follower struct {
	// adopting makes the check, the storing and the publishing of a map one step.
	adopting sync.Mutex
	// wanted holds at most one request to fetch the map.
	wanted chan struct{}
}

// refresh has the map fetched now, since there may be a newer one. It never blocks.
func (n *Node) refresh() {
	select {
	case n.follower.wanted <- struct{}{}:
	default:
	}
}

// follow keeps the node's map current, and stored, for as long as it lives.
func (n *Node) follow() error {
	n.tasks.Go(n.poll)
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
func (n *Node) poll() {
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
func (n *Node) adopt(m *view.Map) bool {
	n.follower.adopting.Lock()
	defer n.follower.adopting.Unlock()
	if known := n.known.Load(); known != nil && m.Version <= known.Version {
		return true
	}
	if m.Node(n.self.ID) == nil {
		n.fail(errors.New("the cluster no longer lists it as a member"))
		return false
	}
	if partOf(m, n.self.ID) != partOf(n.dir.membership().Map, n.self.ID) && !n.store(m) {
		return false
	}
	n.publish(m)
	return true
}

// part is what a map asks of one node.
type part struct {
	view      view.View
	standing  view.Standing
	migration view.Migration
}

func partOf(m *view.Map, id view.NodeID) (p part) {
	if own := m.Node(id); own != nil {
		p.view, p.standing = own.View, own.Standing
	}
	if migration := m.MigrationOf(id); migration != nil {
		p.migration = *migration
	}
	return p
}

// store reports whether m, or a newer map, is durable.
func (n *Node) store(m *view.Map) bool {
	err := n.dir.update(func(membership *metaraft.Membership) {
		if m.Version > membership.Map.Version {
			membership.Map = m
		}
	})
	if err != nil {
		n.logger.Warn().Err(err).Msg("can't store the cluster map; trying again")
	}
	return err == nil
}

// publish passes m on to clients, with this node at its present addresses: it
// may have moved while no meta node was there to be told.
func (n *Node) publish(m *view.Map) {
	current := *m
	current.Nodes = slices.Clone(m.Nodes)
	if own := current.Node(n.self.ID); own != nil {
		own.Address, own.HTTPAddress, own.PeerAddress = n.self.Address, n.self.HTTPAddress, n.self.PeerAddress
	}
	n.server.SetMap(&current)
	n.known.Store(&current)
	n.announce(&current)
}
