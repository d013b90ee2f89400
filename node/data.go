package node

import (
	"context"
	"errors"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
)

// runData is a data node's life.
func (n *run) runData(registered bool) error {
	leasing, endLeasing := context.WithCancel(n.life)
	defer endLeasing()
	if err := n.join(leasing, registered); err != nil {
		return err
	}
	err := n.serveStore()
	if errors.Is(err, dataplane.ErrSealed) {
		// The map will say whether the node has failed or retired, and so end this run.
		n.logger.Warn().Err(err).Msg("no longer serving; waiting for the cluster map")
		n.refresh()
		return nil
	}
	return err
}

// join has the node follow the map, and with a shared tier renew its lease until
// leasing ends. It waits for a meta node only at the first start, and at the
// first with a tier, whose id must be checked before anything is uploaded.
func (n *run) join(leasing context.Context, registered bool) error {
	stored := n.dir.membership()
	if stored.Map == nil && len(n.config.Join) == 0 && n.siblings == nil && n.dir.former.Load() == nil {
		return errors.New("a new data node needs --join, with the --listen address of any node of its cluster")
	}
	if !stored.Shared {
		if err := n.openTier(); err != nil {
			return err
		}
		if !registered && (stored.Map == nil || n.tier != nil) {
			if err := n.register(n.applicant()); err != nil {
				return err
			}
			registered = true
		}
	}
	if n.config.Data.Shared != "" {
		n.tasks.Go(func() { n.keepLease(leasing) })
	}
	applicant := n.applicant()
	n.tasks.Go(n.poll)
	n.spawn(func() error {
		if !registered {
			if err := n.register(applicant); err != nil {
				return err
			}
		}
		return n.follow()
	})
	return n.openTier()
}

// serveStore returns when the run ends, or the store fails.
func (n *run) serveStore() error {
	stored, data := n.dir.membership(), n.config.Data
	if logToWrite(stored.Map, stored.ID, stored.Log) != stored.Log {
		n.becomeReady()
		<-n.life.Done()
		return nil
	}
	err := n.server.Open(n.life, dataplane.StoreConfig{
		Dir: n.dir.file(storeName), Seed: stored.Seed, Log: stored.Log,
		Memory: data.Memory, CommitInterval: data.CommitInterval, AckDurable: data.AckDurable,
		Tier: n.tier, Cluster: stored.Cluster(), Disk: data.Disk, Exists: stored.HasStore,
	})
	if err != nil {
		return err
	}
	if err := n.dir.update(func(m *metaraft.Membership) { m.HasStore = true }); err != nil {
		return err
	}
	if n.tier != nil && !stored.Shared {
		uploaded := n.applicant()
		uploaded.Node.Shared = true
		if err := n.register(uploaded); err != nil {
			return err
		}
	}
	n.becomeReady()
	select {
	case err := <-n.server.Failed():
		if !errors.Is(err, dataplane.ErrSealed) {
			n.logger.Error().Err(err).Msg("stopping after a storage failure")
		}
		return err
	case <-n.life.Done():
		return nil
	}
}
