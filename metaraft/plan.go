package metaraft

import (
	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

type (
	// Goal is what an operator asks for. Requests with equal goals share a plan.
	Goal = state.Goal
	// GoalKind names the command that asks for a plan.
	GoalKind = state.GoalKind
	// PlanID numbers a cluster's plans, from one.
	PlanID = state.PlanID
	// PlanState says how far a plan has come.
	PlanState = state.PlanState
)

// The kinds of goal.
const (
	Migrate   = state.Migrate
	ScaleOut  = state.ScaleOut
	ScaleIn   = state.ScaleIn
	Rebalance = state.Rebalance
)

// The states of a plan.
const (
	// PlanProposed is that of a dry run.
	PlanProposed  PlanState = "proposed"
	PlanRunning             = state.Running
	PlanStopping            = state.Stopping
	PlanRetiring            = state.Retiring
	PlanDone                = state.Done
	PlanCancelled           = state.Cancelled
	PlanFailed              = state.Failed
)

// PlanRequest asks for a goal to be reached.
type PlanRequest struct {
	Goal
	DryRun bool `json:"dry_run,omitempty"`
	// Request is optional. Sent again, it finds its own plan even if that has ended.
	Request string `json:"request,omitempty"`
}

// Validate says what is malformed in the request, whatever the cluster.
func (r *PlanRequest) Validate() error {
	if len(r.Request) > state.MaxRequestIDBytes {
		return errLongRequest
	}
	return control.CheckGoal(&r.Goal)
}

// Plan is how a goal is reached, and how far that has come. If there was nothing
// to do, it is done and has no id.
type Plan struct {
	ID    PlanID    `json:"id"`
	Goal  Goal      `json:"goal"`
	State PlanState `json:"state"`
	// Reason says why the plan stops, or why its latest attempt was given up.
	Reason     string `json:"reason"`
	Moves      []Move `json:"moves"`
	Slots      int    `json:"slots"`
	SlotsMoved int    `json:"slots_moved"`
	// LastMigration is the newest that the plan has started. Cancelling it stops the plan.
	LastMigration view.MigrationID `json:"last_migration"`
	// Findings is only in the answer to the request that had the load measured.
	Findings *Findings `json:"findings,omitempty"`
}

// Move is the slots that a plan takes from one node to another.
type Move struct {
	From       string       `json:"from"`
	To         string       `json:"to"`
	Slots      int          `json:"slots"`
	SlotRanges view.SlotSet `json:"slot_ranges"`
}

// Progress is a plan, and the map of the same moment.
type Progress struct {
	Plan Plan      `json:"plan"`
	Map  *view.Map `json:"map"`
}

// CancelRequest asks for a migration to be cancelled, and its plan stopped.
type CancelRequest struct {
	Migration view.MigrationID `json:"migration"`
	// Force goes on without a side that does not answer.
	Force  bool `json:"force"`
	DryRun bool `json:"dry_run"`
}

// Cancellation says what a cancellation does, or would do.
type Cancellation struct {
	Effect string `json:"effect"`
	// Loss says what data is lost. It is empty if none is.
	Loss string `json:"loss"`
	// Plan is the one that stops, or zero if there was nothing to do.
	Plan PlanID `json:"plan"`
}

func describePlan(s *state.State, plan *state.Plan) Plan {
	name := func(id view.NodeID) string {
		if member := s.Member(id); member != nil {
			return member.Name
		}
		return string(id) // It has retired, and been replaced.
	}
	described := Plan{
		ID: plan.ID, Goal: plan.Goal, State: plan.State, Reason: plan.Reason,
		Moves: make([]Move, len(plan.Moves)), SlotsMoved: plan.Moved, LastMigration: plan.Last,
	}
	for i := range plan.Moves {
		move := &plan.Moves[i]
		described.Moves[i] = Move{From: name(move.Source), To: name(move.Target), Slots: move.Slots.Len(), SlotRanges: move.Slots}
		described.Slots += move.Slots.Len()
	}
	return described
}

// Plan returns the newest plan that has not ended, as far as this member knows, or nil.
func (g *Group) Plan() *Plan {
	s, _ := g.machine.current()
	for i := len(s.Plans) - 1; i >= 0; i-- {
		if !s.Plans[i].State.Ended() {
			return new(describePlan(s, &s.Plans[i]))
		}
	}
	return nil
}
