package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// mapTime bounds one request for a node's map.
	mapTime = 2 * time.Second
	// savePause lies between attempts to store a map.
	savePause = 5 * time.Second
)

func (n *Node) meta() *metaraft.Client {
	return &metaraft.Client{Dial: metaService.dial, Locate: n.locate, Logger: n.logger}
}

// locate finds the meta nodes. The addresses to join come first: they are the
// operator's latest word, and the way to a meta node that has moved.
func (n *Node) locate(ctx context.Context) ([]string, error) {
	if n.metaAddress != "" {
		return []string{n.metaAddress}, nil
	}
	var maps []*view.Map
	var failure error
	for _, address := range n.config.Join {
		attempt, cancel := context.WithTimeout(ctx, mapTime)
		m, err := dataplane.FetchMap(attempt, address)
		cancel()
		if err != nil {
			failure = err
			continue
		}
		maps = append(maps, m)
	}
	if m := n.known.Load(); m != nil {
		maps = append(maps, m)
	}
	return metaAddresses(maps), failure
}

func metaAddresses(maps []*view.Map) (addresses []string) {
	for _, m := range maps {
		for i := range m.Nodes {
			if member := &m.Nodes[i]; member.Role == view.Meta && !slices.Contains(addresses, member.PeerAddress) {
				addresses = append(addresses, member.PeerAddress)
			}
		}
	}
	return addresses
}

func (n *Node) applicant() metaraft.Applicant {
	return metaraft.Applicant{Node: n.self, Cluster: new(n.dir.membership()).Cluster()}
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

// follow keeps the node's map current for as long as it lives.
func (n *Node) follow() error {
	for {
		newer, err := n.meta().Watch(n.life, n.dir.membership().Map)
		if err != nil {
			return err
		}
		if newer.Node(n.self.ID) == nil {
			return errors.New("the cluster no longer lists it as a member")
		}
		if !n.adopt(newer) {
			select {
			case <-time.After(savePause):
			case <-n.life.Done():
			}
		}
	}
}

// adopt stores and publishes m, and reports whether it could be stored.
func (n *Node) adopt(m *view.Map) bool {
	stored := n.dir.membership().Map
	if m.Version <= stored.Version {
		n.publish(stored)
		return true
	}
	err := n.dir.update(func(membership *metaraft.Membership) { membership.Map = m })
	if err != nil {
		n.logger.Warn().Err(err).Msg("can't store the cluster map; trying again")
	}
	// A node serves under no view that a restart would forget. News of other
	// nodes need not wait for room on the disk.
	if err == nil || m.Node(n.self.ID).View == stored.Node(n.self.ID).View {
		n.publish(m)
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
}
