package metaraft

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// MaxPlanWait bounds one wait for the end of a plan.
const MaxPlanWait = 5 * time.Second

var errLongRequest = fmt.Errorf("a request id has at most %d bytes", state.MaxRequestIDBytes)

// StartPlan starts a plan for a goal, or finds the one under way for it. The
// leader runs it from then on. Here and below, a final failure is a [RefusedError].
func (c *Client) StartPlan(ctx context.Context, request PlanRequest) (*Progress, error) {
	request.Request = cmp.Or(request.Request, string(newRequestID()))
	return askLeader[Progress](ctx, c, startPlanPath, yieldTime+measureTime, request)
}

// AwaitPlan returns a plan once it has ended, or as it is after wait.
func (c *Client) AwaitPlan(ctx context.Context, id PlanID, wait time.Duration) (*Progress, error) {
	return askLeader[Progress](ctx, c, awaitPlanPath, wait, awaitRequest{Plan: id, Wait: wait})
}

// Cancel cancels a migration, and stops its plan.
func (c *Client) Cancel(ctx context.Context, request CancelRequest) (*Cancellation, error) {
	return askLeader[Cancellation](ctx, c, cancelPath, probeTime, request)
}

// Report passes on a data node's word on its migration or adoption, and returns a map
// that shows its effect.
func (c *Client) Report(ctx context.Context, id view.MigrationID, report view.Report, reason string) (*view.Map, error) {
	return askLeader[view.Map](ctx, c, reportPath, 0, state.Report{Migration: id, Report: report, Reason: reason})
}

// Retire hands over the durable points of a node that is Leaving and at the given
// view, and returns a map that shows the effect. For any other node it has none.
func (c *Client) Retire(ctx context.Context, node view.NodeID, number view.Number, points []byte) (*view.Map, error) {
	if len(points) > state.MaxPointsBytes {
		return nil, &RefusedError{Reason: fmt.Sprintf("the durable points are over the limit of %d bytes", state.MaxPointsBytes)}
	}
	return askLeader[view.Map](ctx, c, retirePath, 0, state.Retire{Node: node, View: number, Points: points})
}

// Points returns what is kept of a node's sessions, or nil if it is gone and nothing
// is. It is refused for a failed node until its log is closed, and for a node that
// serves and has left nothing behind. It is linearizable.
func (c *Client) Points(ctx context.Context, node view.NodeID) ([]byte, error) {
	points, err := askLeader[[]byte](ctx, c, pointsPath, 0, node)
	if err != nil {
		return nil, err
	}
	return *points, nil
}

// SetAutoBalance turns automatic balancing on or off, and returns a map that shows it.
func (c *Client) SetAutoBalance(ctx context.Context, on bool) (*view.Map, error) {
	return askLeader[view.Map](ctx, c, autoBalancePath, 0, on)
}
