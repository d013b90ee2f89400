package migrate

import (
	"context"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

const (
	// quietTime is how long a source's checkpoints make way for a transfer.
	quietTime = 250 * time.Millisecond
	// settleTimeout bounds how long pending operations can keep slots frozen.
	settleTimeout = 2 * time.Second
)

// perform does a state's task once.
func (n *Node) perform(ctx context.Context, s state, r *run) error {
	failpoint.Hit(string(s.role) + "-" + string(s.phase))
	var commit op.Commit
	switch s.task {
	case sample:
		return sleep(ctx, r.rest)
	case askTarget:
		// Requests wait for the syncs of the transfer, so leave those little to do.
		if n.store.HoldCheckpoints(quietTime); n.store.Journaled() {
			if err := n.store.AwaitDurable(ctx, n.store.Latest()); err != nil {
				return err
			}
		}
		target := link{node: n, peer: s.migration.Target, id: s.migration.ID}
		defer target.close()
		_, err := target.call(ctx, prepareRequest, uint64(n.store.Count(&s.migration.Slots)))
		return err
	case settle:
		settling, cancel := context.WithTimeout(ctx, settleTimeout)
		defer cancel()
		if err := n.store.Settle(settling, &s.migration.Slots); err != nil {
			return fmt.Errorf("operations on the moving slots are still pending: %w", err)
		}
		commit = n.store.Latest()
	case reclaim:
		var err error
		if commit, err = n.store.Reclaim(ctx); err != nil {
			return err
		}
	case receive:
		if err := n.receive(ctx, &s.migration, r); err != nil {
			return err
		}
		commit = n.store.Latest()
	default:
		return n.report(ctx, s, r)
	}
	// Without this commit, a crash would undo what the other side is about to
	// rely on: a source's clients would replay what the target already holds.
	failpoint.Hit(string(s.role) + "-" + string(s.phase) + "-uncommitted")
	return n.store.AwaitDurable(ctx, commit)
}

func (n *Node) report(ctx context.Context, s state, r *run) error {
	n.mu.Lock()
	reason := r.reason
	n.mu.Unlock()
	if reason == "" && s.phase == Cancel {
		reason = "the source restarted"
	}
	failpoint.Hit("before-report-" + string(s.report))
	err := n.config.Meta.Report(ctx, s.migration.ID, s.report, reason)
	failpoint.Hit("after-report-" + string(s.report))
	return err
}
