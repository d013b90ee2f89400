package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

// operate does what an operator would. It tries again for a while, since the
// cluster takes one plan at a time, and does not wait for a plan to end.
func (s *soak) operate(f fault, random *rand.Rand) (err error) {
	ctx, cancel := context.WithTimeout(s.ctx, s.operatorTime)
	defer cancel()
	for ctx.Err() == nil {
		if err = s.attempt(ctx, f, random); err == nil {
			break
		}
		sleep(ctx, 300*time.Millisecond)
	}
	return err
}

func (s *soak) attempt(ctx context.Context, f fault, random *rand.Rand) error {
	cluster := s.watch.newest()
	operator := node.NewOperator(cluster, nil, requestTime)
	// members has the data nodes that have not failed, those with the fewest slots first.
	members := slices.DeleteFunc(shuffled(random, cluster.Nodes), func(n view.Node) bool { return n.Role != view.Data || n.Standing == view.Failed })
	slices.SortStableFunc(members, func(a, b view.Node) int { return cmp.Compare(a.View.Slots.Len(), b.View.Slots.Len()) })
	owners := slices.DeleteFunc(slices.Clone(members), func(n view.Node) bool { return n.View.Slots.Len() == 0 })
	if len(owners) == 0 {
		return errors.New("no living node has slots")
	}
	start := func(goal metaraft.Goal) error {
		plan, err := operator.Start(ctx, goal, false)
		if err == nil {
			s.note("%v: plan %d for %d slots", goal, plan.ID, plan.Slots)
		}
		return err
	}
	owner := pick(random, owners)
	// Maintenance goes to the nodes of the map that it is given.
	alone := &view.Map{Nodes: []view.Node{owner}}
	var err error
	switch f.kind {
	case scaleOut:
		err = start(metaraft.Goal{Kind: metaraft.ScaleOut, Node: members[0].Name})
	case scaleIn:
		err = start(metaraft.Goal{Kind: metaraft.ScaleIn, Node: owner.Name})
	case rebalance:
		err = start(metaraft.Goal{Kind: metaraft.Rebalance, By: pick(random, []string{"", "", metaraft.ByLoad})})
	case cancelMove:
		err = s.cancelOne(ctx, operator, metaraft.Goal{Kind: metaraft.Migrate, From: owner.Name, To: pick(random, members).Name, Fraction: 0.1 + random.Float64()/4})
	case failOver:
		s.note("failing %s over", owner.Name)
		_, err = operator.Failover(ctx, owner.Name, false)
	case compact:
		_, err = node.Compact(ctx, alone)
	case checkpoint:
		_, err = node.Checkpoint(ctx, alone)
	default:
		panic(fmt.Sprintf("soak: %q is no kind of fault", f.kind))
	}
	return err
}

// cancelOne cancels the plan under way, or else one that it starts for goal.
func (s *soak) cancelOne(ctx context.Context, operator *node.Operator, goal metaraft.Goal) error {
	var id view.MigrationID
	if moving := s.watch.newest().Migrations; len(moving) > 0 {
		id = moving[0].ID
	} else {
		plan, err := operator.Start(ctx, goal, false)
		for err == nil && plan.State == metaraft.PlanRunning && plan.LastMigration == 0 {
			plan, err = operator.Await(ctx, plan.ID, 10*time.Millisecond)
		}
		if id = plan.LastMigration; err != nil {
			return err
		}
	}
	done, err := operator.Cancel(ctx, metaraft.CancelRequest{Migration: id})
	if err == nil && done.Plan == 0 {
		return errors.New(done.Effect)
	}
	s.note("cancel %d: %s", id, done.Effect)
	return err
}
