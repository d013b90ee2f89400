package migrate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// quietTime is how long both sides' checkpoints make way for a transfer.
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
		began := n.reading()
		if err := wake.Sleep(ctx, leastSampling); err != nil {
			return err
		}
		return wake.Sleep(ctx, moreSampling(began, n.reading(), n.store.Count(&s.migration.Slots)))
	case askTarget:
		// Requests wait for the syncs of the transfer, so leave those little to do.
		if n.store.HoldCheckpoints(ctx, quietTime); n.store.Journaled() {
			if err := n.store.AwaitDurable(ctx, n.store.Latest()); err != nil {
				return err
			}
		}
		if err := n.share(ctx, &s.migration); err != nil {
			return err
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
	case recoverEstate:
		return n.inherit(ctx, s, r)
	case receive, merge:
		var err error
		if r.positions.Store(0); s.role == Heir {
			err = n.inherit(ctx, s, r)
		} else {
			err = n.receive(ctx, &s.migration.Slots, r, func() source { return &link{node: n, peer: s.migration.Source, id: s.migration.ID} })
		}
		if err != nil {
			return err
		}
		r.incoming.End()
		commit = n.store.Latest()
	default:
		return n.report(ctx, s, r)
	}
	// Without this commit, a crash would undo what the other side is about to
	// rely on: a source's clients would replay what the target already holds.
	failpoint.Hit(string(s.role) + "-" + string(s.phase) + "-uncommitted")
	return n.store.AwaitDurable(ctx, commit)
}

// share asks for a migration to be indirect, if both sides are in the shared tier.
func (n *Node) share(ctx context.Context, m *view.Migration) error {
	own, err := n.peer(m.Source)
	target, targetErr := n.peer(m.Target)
	if err = errors.Join(err, targetErr); err != nil || n.sharing == nil || !own.Shared || !target.Shared {
		return err
	}
	return n.config.ChangeLog(ctx, view.LogChange{Kind: view.ShareLog, Log: own.Log, Node: own.ID, Migration: m.ID, Offset: n.store.Reach()})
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
