package node

import "github.com/remudadb/remuda/metaraft"

// runMeta is a meta node's life. The node registers and follows the map like any
// other, as a client of its own group, which a recovery starts anew.
func (n *run) runMeta(raft, requests *serviceListener) error {
	config := metaraft.Config{
		Dir: n.dir.file(raftName), Self: n.self, Cluster: n.applicant().Cluster, Expect: n.config.BootstrapExpect,
		Seeds: n.seeds, Answers: n.answers, DialRaft: n.dialer(raftService), DialRequests: n.dialer(metaService), Logger: n.logger,
		FailoverAfter: n.config.FailoverAfter, Load: n.fetchLoad,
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
		if err := n.register(n.applicant()); err != nil {
			return err
		}
		n.becomeReady()
		n.tasks.Go(n.poll)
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
