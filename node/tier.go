package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// tierPause lies between attempts to reach the shared tier.
	tierPause = time.Second
	// leaseInterval lets two renewals in a row go astray within one lease.
	leaseInterval = 900 * time.Millisecond
)

// requireTier refuses to start a node without the tier that may hold its newest commits.
func (n *Node) requireTier() error {
	if n.dir.membership().Tier != "" && n.config.Data.Shared == "" {
		return fmt.Errorf("node %s keeps its data in a shared tier: start it with the same --shared as before", n.config.Name)
	}
	return nil
}

// openTier proves the shared tier fit, if there is one. A node whose log is there
// has nothing else to go on, and so waits for an outage to end.
func (n *run) openTier() error {
	stored := n.dir.membership()
	for n.config.Data.Shared != "" && n.tier == nil {
		tier, err := dataplane.OpenTier(n.life, n.config.Data.Shared)
		switch {
		case err == nil && stored.Tier != "" && tier.ID() != stored.Tier:
			return fmt.Errorf("--shared names another store (id %s) than the one that holds its data (id %s): check the URL, and that it is mounted",
				tier.ID(), stored.Tier)
		case err == nil:
			n.tier = tier
		case !stored.Shared || errors.Is(err, dataplane.ErrUnfit) || n.life.Err() != nil:
			return fmt.Errorf("--shared: %w", err)
		default:
			n.logger.Warn().Err(err).Msg("can't reach the shared tier; still trying")
			n.trouble.Store(new("can't reach the shared tier: " + err.Error()))
			sleep(n.life, tierPause)
		}
	}
	n.trouble.Store(nil)
	return nil
}

// keepLease renews the node's lease until ctx ends. That also tells the leader
// that the node lives, so it goes on during recovery.
func (n *run) keepLease(ctx context.Context) {
	for ctx.Err() == nil {
		asked := time.Now()
		// A grant that came later would have run out already.
		attempt, cancel := context.WithTimeout(ctx, view.LeaseTime)
		err := n.meta().RenewLease(attempt, n.self.ID)
		cancel()
		if err == nil {
			n.server.RenewLease(asked)
		} else if errors.As(err, new(*metaraft.RefusedError)) {
			n.refresh()
		}
		sleep(ctx, leaseInterval-time.Since(asked))
	}
}

// leaseWhileStopping renews the lease of a node that stops cleanly, until end is
// called. If it fell silent, a failover could seal its log before its last commit.
func (n *run) leaseWhileStopping() (end func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(n.life))
	var leasing sync.WaitGroup
	if n.server != nil && n.dir.membership().Shared && errors.Is(context.Cause(n.life), errStopped) {
		leasing.Go(func() { n.keepLease(ctx) })
	}
	return func() {
		cancel()
		leasing.Wait()
	}
}

// logToWrite returns the log that m has a member write, or zero if it has
// retired from the shared tier. admitted is the one that it has stored.
func logToWrite(m *view.Map, id view.NodeID, admitted view.LogID) view.LogID {
	own := m.Node(id)
	if own == nil || !own.Shared {
		return admitted
	}
	if log := m.Log(own.Log); own.Standing == view.Retired && (log == nil || log.State != view.LogOpen) {
		return 0
	}
	return own.Log
}
