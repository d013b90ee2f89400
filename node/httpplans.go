package node

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	plansPath      = "/v1/plans"
	migrationsPath = "/v1/migrations"

	// glanceTime bounds the wait for the figures of a plan's migrations, which only adorn it.
	glanceTime = 300 * time.Millisecond
)

// Plan is a plan with its migrations under way.
type Plan struct {
	metaraft.Plan
	Migrations []Migration `json:"migrations"`
}

// cancelBody is what the path of a cancellation leaves to say.
type cancelBody struct {
	Force  bool `json:"force"`
	DryRun bool `json:"dry_run"`
}

func (n *run) routePlans(routes *http.ServeMux) {
	routes.Handle("GET "+loadPath, n.endpoint(n.load))
	routes.Handle("POST "+balancingPath, n.relay(n.setBalancing))
	routes.Handle("POST "+plansPath, n.relay(n.startPlan))
	routes.Handle("GET "+plansPath+"/{id}", n.relay(n.awaitPlan))
	routes.Handle("POST "+migrationsPath+"/{id}/cancel", n.relay(n.cancelMigration))
}

func (n *run) startPlan(ctx context.Context, r *http.Request) (any, error) {
	var request metaraft.PlanRequest
	if err := readBody(r, &request); err != nil {
		return nil, err
	}
	if err := request.Validate(); err != nil {
		return nil, badRequest{err}
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	progress, err := n.meta().StartPlan(ctx, request)
	if err != nil {
		return nil, err
	}
	return n.presentPlan(ctx, progress), nil
}

func (n *run) awaitPlan(ctx context.Context, r *http.Request) (any, error) {
	id, err := pathID(r)
	if err != nil {
		return nil, err
	}
	var wait time.Duration
	if text := r.URL.Query().Get("wait"); text != "" {
		if wait, err = time.ParseDuration(text); err != nil || wait < 0 || wait > metaraft.MaxPlanWait {
			return nil, badRequest{fmt.Errorf("wait must be a time from 0s to %v", metaraft.MaxPlanWait)}
		}
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime+wait)
	defer cancel()
	progress, err := n.meta().AwaitPlan(ctx, metaraft.PlanID(id), wait)
	if err != nil {
		return nil, err
	}
	return n.presentPlan(ctx, progress), nil
}

// presentPlan also adopts the map, so that whoever has heard here that a plan is
// done finds its outcome here too.
func (n *run) presentPlan(ctx context.Context, progress *metaraft.Progress) Plan {
	m := progress.Map
	n.adopt(m)
	plan := Plan{Plan: progress.Plan, Migrations: []Migration{}}
	if plan.ID == 0 || len(m.Migrations) == 0 || m.Migrations[0].ID > plan.LastMigration {
		return plan
	}
	sides := &view.Map{}
	for i := range m.Migrations {
		sides.Nodes = append(sides.Nodes, *m.Node(m.Migrations[i].Source), *m.Node(m.Migrations[i].Target))
	}
	plan.Migrations = describeMigrations(m, gatherReports(ctx, sides, glanceTime))
	return plan
}

func (n *run) cancelMigration(ctx context.Context, r *http.Request) (any, error) {
	id, err := pathID(r)
	if err != nil {
		return nil, err
	}
	var body cancelBody
	if err := readBody(r, &body); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	done, err := n.meta().Cancel(ctx, metaraft.CancelRequest{Migration: view.MigrationID(id), Force: body.Force, DryRun: body.DryRun})
	if err != nil {
		return nil, err
	}
	// As in presentPlan. Should this fail, the watch brings the map.
	if m, err := n.meta().Map(ctx); err == nil {
		n.adopt(m)
	}
	return done, nil
}

func pathID(r *http.Request) (uint64, error) {
	id, err := strconv.ParseUint(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0, badRequest{fmt.Errorf("%.40q is not an id", r.PathValue("id"))}
	}
	return id, nil
}
