package metaraft

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// The paths for moving slots. Each request is safe to repeat by its nature.
const (
	startPlanPath = "/v1/plan/start"
	awaitPlanPath = "/v1/plan/await"
	cancelPath    = "/v1/cancel"
	reportPath    = "/v1/report"
	retirePath    = "/v1/retire"
	pointsPath    = "/v1/points"

	// probeTime bounds the wait for a data node to show that it runs.
	probeTime = 2 * time.Second
	// yieldTime bounds one wait for an automatic plan to give way.
	yieldTime = 2 * time.Second
	// decisionAttempts bounds how often a request is decided anew because the state moved on meanwhile.
	decisionAttempts = 3
)

type awaitRequest struct {
	Plan PlanID        `json:"plan"`
	Wait time.Duration `json:"wait"`
}

// planServer answers what concerns plans and migrations.
type planServer struct {
	group *Group
	loop  *control.Loop
}

// runPlans has this member run plans whenever it leads, and answer for them on routes.
func (g *Group) runPlans(routes *http.ServeMux) {
	p := planServer{group: g}
	p.loop = &control.Loop{State: g.machine.current, Propose: p.propose, Logger: g.config.Logger,
		Answers: func(ctx context.Context, node *view.Node) bool {
			ctx, cancel := context.WithTimeout(ctx, probeTime)
			defer cancel()
			return g.config.Answers == nil || g.config.Answers(ctx, node)
		},
	}
	g.whileLeading(p.loop.Run)
	routes.Handle("POST "+startPlanPath, handler(p.start))
	routes.Handle("POST "+awaitPlanPath, handler(p.await))
	routes.Handle("POST "+cancelPath, handler(p.cancel))
	routes.Handle("POST "+reportPath, handler(p.report))
	routes.Handle("POST "+retirePath, handler(p.retire))
	routes.Handle("POST "+pointsPath, handler(p.points))
}

func (p planServer) propose(command state.Command) error {
	command.Request = newRequestID()
	return p.group.propose(command)
}

func (p planServer) start(ctx context.Context, request PlanRequest) (*Progress, error) {
	if err := request.Validate(); err != nil {
		return nil, &RefusedError{Reason: err.Error()}
	}
	if !request.DryRun {
		p.group.balance.operators.Add(1)
		defer p.group.balance.operators.Add(-1)
	}
	for attempt := 1; ; attempt++ {
		s, decision, err := p.decide(ctx, &request)
		if err != nil {
			return nil, err
		}
		var findings *Findings
		if decision.Measure {
			if decision.Begin, findings, err = p.group.balance.decide(ctx, s, state.RequestID(request.Request)); err != nil {
				return nil, err
			}
		}
		progress, err := p.carryOut(s, &request, decision)
		if err == nil {
			progress.Plan.Findings = findings
		}
		if !isRefusal(err) || attempt == decisionAttempts {
			return progress, err
		}
	}
}

// decide first gets an automatic plan out of the request's way.
func (p planServer) decide(ctx context.Context, request *PlanRequest) (*state.State, control.Decision, error) {
	for {
		s, err := p.group.read()
		if err != nil {
			return nil, control.Decision{}, err
		}
		decision, err := control.Decide(s, state.RequestID(request.Request), &request.Goal)
		if err != nil {
			return nil, decision, &RefusedError{Reason: err.Error()}
		}
		if decision.Yield == 0 || request.DryRun {
			return s, decision, nil
		}
		if err := p.yield(ctx, decision.Yield); err != nil {
			return nil, decision, err
		}
	}
}

// yield stops an automatic plan, and waits for its end. No error is a refusal, so the client asks again.
func (p planServer) yield(ctx context.Context, id PlanID) error {
	if err := p.propose(state.Command{Yield: &id}); err != nil {
		return err
	}
	progress, err := p.await(ctx, awaitRequest{Plan: id, Wait: yieldTime})
	if err == nil && !progress.Plan.State.Ended() {
		err = fmt.Errorf("automatic plan %d is giving way, once its transferred migrations have finished: remuda status shows them", id)
	}
	return err
}

func (p planServer) carryOut(s *state.State, request *PlanRequest, decision control.Decision) (*Progress, error) {
	switch {
	case decision.Follow != nil:
		return progressOf(s, decision.Follow), nil
	case decision.Begin == nil:
		return progressOf(s, &state.Plan{Goal: request.Goal, State: PlanDone}), nil
	case request.DryRun:
		return progressOf(s, &state.Plan{Goal: decision.Begin.Goal, State: PlanProposed, Moves: decision.Begin.Moves}), nil
	}
	if err := p.propose(state.Command{Begin: decision.Begin}); err != nil {
		return nil, err
	}
	s, _ = p.group.machine.current()
	return progressByID(s, decision.Begin.ID)
}

func (p planServer) await(ctx context.Context, request awaitRequest) (*Progress, error) {
	timeout := time.NewTimer(min(request.Wait, MaxPlanWait))
	defer timeout.Stop()
	for {
		s, changed := p.group.machine.current()
		plan := s.Plan(request.Plan)
		if plan != nil && plan.State.Ended() {
			return progressOf(s, plan), nil
		}
		if plan != nil {
			select {
			case <-changed:
				continue
			case <-timeout.C:
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		}
		// A member that has been cut off must not keep a follower waiting for good.
		s, err := p.group.read()
		if err != nil {
			return nil, err
		}
		return progressByID(s, request.Plan)
	}
}

func progressByID(s *state.State, id PlanID) (*Progress, error) {
	plan := s.Plan(id)
	if plan == nil {
		return nil, &RefusedError{Reason: fmt.Sprintf("there is no plan %d among the latest %d", id, state.RememberedPlans)}
	}
	return progressOf(s, plan), nil
}

func progressOf(s *state.State, plan *state.Plan) *Progress {
	return &Progress{Plan: describePlan(s, plan), Map: s.Map()}
}

func (p planServer) cancel(ctx context.Context, request CancelRequest) (*Cancellation, error) {
	s, err := p.group.read()
	if err != nil {
		return nil, err
	}
	decided, err := control.Cancel(s, request.Migration)
	if m := s.Migration(request.Migration); request.Force && m != nil {
		answers := p.loop.Probe(ctx, s, m)
		if ctx.Err() != nil {
			return nil, ctx.Err() // The probes failed for that reason alone.
		}
		decided, err = control.Force(s, m, answers[0], answers[1])
	}
	if err != nil {
		return nil, &RefusedError{Reason: err.Error()}
	}
	answer := &Cancellation{Effect: decided.Effect, Loss: decided.Loss}
	if decided.Command == nil {
		return answer, nil
	}
	if answer.Plan = s.UnderWay().ID; request.DryRun {
		return answer, nil
	}
	return answer, p.propose(*decided.Command)
}

func (p planServer) report(_ context.Context, report state.Report) (*view.Map, error) {
	return p.group.mapAfter(state.Command{Request: newRequestID(), Report: &report})
}

func (p planServer) retire(_ context.Context, retire state.Retire) (*view.Map, error) {
	return p.group.mapAfter(state.Command{Request: newRequestID(), Retire: &retire})
}

func (p planServer) points(_ context.Context, node view.NodeID) ([]byte, error) {
	s, err := p.group.read()
	if err != nil {
		return nil, err
	}
	points, err := s.Points(node)
	if err != nil {
		return nil, &RefusedError{Reason: err.Error()}
	}
	return points, nil
}
