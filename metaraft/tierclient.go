package metaraft

import (
	"context"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// The paths for the shared tier. Each request is safe to repeat.
const (
	leasePath    = "/v1/lease"
	logPath      = "/v1/log"
	failoverPath = "/v1/failover"
)

type failoverRequest struct {
	// Request keeps a retry from failing over a node that has taken the name since.
	Request state.RequestID `json:"request"`
	Name    string          `json:"name"`
	DryRun  bool            `json:"dry_run"`
}

// RenewLease lets a data node serve for [view.LeaseTime] from before the call, and
// shows the leader that it lives. One that is gone, or no member, gets a [RefusedError].
func (c *Client) RenewLease(ctx context.Context, node view.NodeID) error {
	_, err := askLeader[struct{}](ctx, c, leasePath, 0, node)
	return err
}

// ChangeLog passes on a data node's word on a log, and returns a map that shows its effect.
func (c *Client) ChangeLog(ctx context.Context, change view.LogChange) (*view.Map, error) {
	if len(change.Points) > state.MaxPointsBytes {
		// They would not be kept, and the log must close all the same.
		change.Points = nil
	}
	return askLeader[view.Map](ctx, c, logPath, 0, change)
}

// Failover fails the named data node over, and returns the map as that leaves it, or
// would. For a node that has failed already it changes nothing.
func (c *Client) Failover(ctx context.Context, name string, dryRun bool) (*view.Map, error) {
	if err := view.ValidateName(name); err != nil {
		return nil, &RefusedError{Reason: err.Error()}
	}
	return askLeader[view.Map](ctx, c, failoverPath, 0, failoverRequest{Request: newRequestID(), Name: name, DryRun: dryRun})
}
