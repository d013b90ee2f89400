package node

import (
	"errors"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
)

// runMeta is a meta node's life. The node registers and follows the map like any
// other, as a client of its own group, which a recovery starts anew.
func (n *Node) runMeta(raft, requests *serviceListener) error {
	config := metaraft.Config{
		Dir: n.dir.file(raftName), Self: n.self, Cluster: n.applicant().Cluster, Expect: n.config.BootstrapExpect,
		Seeds: n.seeds, Answers: answers, DialRaft: raftService.dial, DialRequests: metaService.dial, Logger: n.logger,
	}
	if config.Expect == 0 && len(n.config.Join) == 0 {
		config.Expect = 1
	}
	start := func() error {
		config.Raft, config.Requests = raft.lend(), requests.lend()
		group, err := metaraft.Start(n.life, config)
		if err == nil {
			n.group.Store(group)
		}
		return err
	}
	if err := start(); err != nil {
		return err
	}
	n.spawn(func() error {
		if err := n.register(); err != nil {
			return err
		}
		n.becomeReady()
		return n.follow()
	})
	for {
		group := n.group.Load()
		select {
		case err := <-group.Failed():
			return err
		case order := <-n.recoveries:
			config.Recovery = order.recovery
			err := group.Close()
			if err == nil {
				err = start()
			}
			if order.done <- err; err != nil {
				return err
			}
		case <-n.life.Done():
			return nil
		}
	}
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
