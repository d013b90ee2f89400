package node

import (
	"errors"
	"net"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
)

// runMeta is a meta node's life. The node registers and follows the map like any
// other, as a client of its own group.
func (n *Node) runMeta(raft, requests net.Listener) error {
	group, err := metaraft.Start(n.life, metaraft.Config{
		Dir: n.dir.file(raftName), ID: n.self.ID, Cluster: n.applicant().Cluster,
		Raft: raft, Requests: requests, DialRaft: raftService.dial, Logger: n.logger,
	})
	if err != nil {
		return err
	}
	n.group.Store(group)
	n.spawn(func() error { return n.awaitFailure(group.Failed()) })
	if err := n.register(); err != nil {
		return err
	}
	n.becomeReady()
	return n.follow()
}

// runData is a data node's life. Only its first start waits for a meta node.
func (n *Node) runData(registered bool) error {
	if n.dir.membership().Map == nil {
		if len(n.config.Join) == 0 {
			return errors.New("a new data node needs --join, with the --listen address of any node of its cluster")
		}
		if err := n.register(); err != nil {
			return err
		}
		registered = true
	}
	n.spawn(func() error {
		if !registered {
			if err := n.register(); err != nil {
				return err
			}
		}
		return n.follow()
	})

	membership, data := n.dir.membership(), n.config.Data
	err := n.server.Open(n.life, dataplane.StoreConfig{
		Dir: n.dir.file(storeName), Seed: membership.Seed, Log: membership.Log,
		Memory: data.Memory, CommitInterval: data.CommitInterval, AckDurable: data.AckDurable,
	})
	if err != nil {
		return err
	}
	if err := n.dir.update(func(m *metaraft.Membership) { m.HasStore = true }); err != nil {
		return err
	}
	n.becomeReady()
	return n.awaitFailure(n.server.Failed())
}

func (n *Node) becomeReady() {
	n.logger.Debug().Str("address", n.self.Address).Msg("serving")
	close(n.ready)
}

func (n *Node) awaitFailure(failed <-chan error) error {
	select {
	case err := <-failed:
		n.logger.Error().Err(err).Msg("stopping after a storage failure")
		return err
	case <-n.life.Done():
		return nil
	}
}
