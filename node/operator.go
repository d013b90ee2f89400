package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// roundPause follows a round in which no node could answer.
const roundPause = 100 * time.Millisecond

// Operator moves slots through the HTTP API of whichever node answers. Each call
// rides through the loss of nodes and of the leader. It is for one goroutine.
type Operator struct {
	// nodes has the one that answered last in front.
	nodes    []view.Node
	patience time.Duration
}

// NewOperator returns an operator for the nodes of m, which tries those at the
// preferred client addresses first. A call fails once none has answered for patience.
func NewOperator(m *view.Map, preferred []string, patience time.Duration) *Operator {
	rank := func(n *view.Node) int {
		switch {
		case n.Standing == view.Failed:
			return 3
		case slices.Contains(preferred, n.Address):
			return 0
		case n.Standing == view.Active:
			return 1
		}
		return 2
	}
	nodes := slices.Clone(m.Nodes)
	slices.SortStableFunc(nodes, func(a, b view.Node) int { return rank(&a) - rank(&b) })
	return &Operator{nodes: nodes, patience: patience}
}

// Start starts a plan for goal, or finds the one under way for it.
func (o *Operator) Start(ctx context.Context, goal metaraft.Goal, dryRun bool) (plan Plan, err error) {
	request := metaraft.PlanRequest{Goal: goal, DryRun: dryRun, Request: rand.Text()}
	err = o.ask(ctx, 0, http.MethodPost, plansPath, request, &plan)
	return plan, err
}

// Await returns a plan once it has ended, or as it is after wait.
func (o *Operator) Await(ctx context.Context, id metaraft.PlanID, wait time.Duration) (plan Plan, err error) {
	err = o.ask(ctx, wait, http.MethodGet, fmt.Sprintf("%s/%d?wait=%dms", plansPath, id, wait.Milliseconds()), nil, &plan)
	return plan, err
}

// SetAutoBalance turns automatic balancing on or off.
func (o *Operator) SetAutoBalance(ctx context.Context, on bool) error {
	return o.ask(ctx, 0, http.MethodPost, balancingPath, balancingBody{Auto: &on}, new(metaraft.Balancing))
}

// Cancel cancels a migration, and stops its plan.
func (o *Operator) Cancel(ctx context.Context, request metaraft.CancelRequest) (done metaraft.Cancellation, err error) {
	path := fmt.Sprintf("%s/%d/cancel", migrationsPath, request.Migration)
	err = o.ask(ctx, 0, http.MethodPost, path, cancelBody{Force: request.Force, DryRun: request.DryRun}, &done)
	return done, err
}

// Failover fails the named data node over, and returns all adoptions under way then.
func (o *Operator) Failover(ctx context.Context, name string, dryRun bool) ([]Adoption, error) {
	// That node is most likely silent, and else about to stop.
	if others := slices.DeleteFunc(slices.Clone(o.nodes), func(n view.Node) bool { return n.Name == name }); len(others) > 0 {
		o.nodes = others
	}
	// The meta nodes come first, as other data nodes may be silent too.
	slices.SortStableFunc(o.nodes, func(a, b view.Node) int { return cmp.Compare(b.Role, a.Role) })
	var answer adoptionsAnswer
	err := o.ask(ctx, 0, http.MethodPost, failoverPath, failoverBody{Name: name, DryRun: dryRun}, &answer)
	return answer.Adoptions, err
}

// Adoptions returns those under way.
func (o *Operator) Adoptions(ctx context.Context) ([]Adoption, error) {
	var answer adoptionsAnswer
	err := o.ask(ctx, 0, http.MethodGet, adoptionsPath, nil, &answer)
	return answer.Adoptions, err
}

func (o *Operator) ask(ctx context.Context, wait time.Duration, method, path string, request, answer any) error {
	if len(o.nodes) == 0 {
		return errNotJoined
	}
	deadline := time.Now().Add(o.patience)
	for attempts := 1; ; attempts++ {
		attempt, cancel := context.WithTimeout(ctx, wait+metaTime+time.Second)
		err := exchange(attempt, &o.nodes[0], method, path, request, answer)
		cancel()
		var failure *statusError
		switch {
		case err == nil, denied(err), errors.As(err, &failure) && (failure.code == http.StatusBadRequest || failure.code == http.StatusConflict):
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Now().After(deadline):
			return fmt.Errorf("no node could answer for %v; the last was %s: %w", o.patience, o.nodes[0].Name, err)
		}
		if o.nodes = append(o.nodes[1:], o.nodes[0]); attempts%len(o.nodes) == 0 {
			time.Sleep(roundPause)
		}
	}
}
