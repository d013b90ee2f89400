// Package control is what the leader of the meta nodes does unasked, and how it
// turns an operator's goal into moves. Every decision is a pure function of the
// state; only [Loop] has a clock and does I/O.
package control

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// CheckGoal says what is malformed in a goal, whatever the cluster.
func CheckGoal(goal *state.Goal) error {
	bare := state.Goal{Kind: goal.Kind}
	var err error
	switch goal.Kind {
	case state.Rebalance:
		if bare.By = goal.By; goal.By != "" && goal.By != "slots" && goal.By != state.ByLoad {
			err = fmt.Errorf("a rebalancing is by slots or load, not %.40q", goal.By)
		}
	case state.ScaleOut, state.ScaleIn:
		bare.Node, err = goal.Node, view.ValidateName(goal.Node)
	case state.Migrate:
		bare.From, bare.To, bare.Slots, bare.Fraction = goal.From, goal.To, goal.Slots, goal.Fraction
		switch err = cmp.Or(view.ValidateName(goal.From), view.ValidateName(goal.To)); {
		case err != nil:
		case goal.From == goal.To:
			err = errors.New("the source and the target must differ")
		case (goal.Slots.Len() == 0) == (goal.Fraction == 0):
			err = errors.New("name either the slots to move or a fraction")
		case !(goal.Fraction >= 0 && goal.Fraction <= 1):
			err = errors.New("the fraction must be above 0% and at most 100%")
		}
	default:
		return fmt.Errorf("%.40q is not migrate, scale-out, scale-in or rebalance", goal.Kind)
	}
	if err == nil && bare != *goal {
		return fmt.Errorf("the request has a field that %s does not take", goal.Kind)
	}
	return err
}

// Decision is how a goal is met. With no field set, it has been met already.
type Decision struct {
	// Follow is a plan that was made for this goal before.
	Follow *state.Plan
	Begin  *state.Begin
	// Measure says that the moves depend on the load: see [DecideByLoad].
	Measure bool
	// Yield is an automatic plan that has to end first. The rest is then good only for a dry run.
	Yield state.PlanID
}

// Decide works out what a request for goal takes. An error is a refusal.
func Decide(s *state.State, request state.RequestID, goal *state.Goal) (Decision, error) {
	if err := CheckGoal(goal); err != nil {
		return Decision{}, err
	}
	if goal.By == "slots" {
		goal = &state.Goal{Kind: goal.Kind}
	}
	for i := range s.Plans {
		plan := &s.Plans[i]
		if plan.Goal == *goal && (plan.Request == request || plan.State == state.Running || plan.State == state.Retiring) {
			return Decision{Follow: plan}, nil
		}
	}
	if err := s.CheckSettled(); err != nil {
		return Decision{}, err
	}
	var decision Decision
	if plan := s.UnderWay(); plan != nil && plan.Goal.Automatic {
		decision.Yield = plan.ID
	} else if plan != nil {
		return Decision{}, fmt.Errorf("plan %d (%s) is still %s: wait for it, or stop it with remuda cancel %d", plan.ID, plan.Goal, plan.State, plan.Last)
	}
	if decision.Measure = goal.By == state.ByLoad; decision.Measure {
		return decision, nil
	}
	moves, changesStanding, err := movesFor(s, goal)
	if err != nil {
		return Decision{}, err
	}
	if decision.Begin = begin(s, request, goal, moves); len(moves) == 0 && changesStanding {
		decision.Begin = &state.Begin{ID: s.NextPlanID(), Request: request, Goal: *goal}
	}
	return decision, nil
}

// begin returns the start of a plan, or nil if there are no moves.
func begin(s *state.State, request state.RequestID, goal *state.Goal, moves []state.Move) *state.Begin {
	if len(moves) == 0 {
		return nil
	}
	return &state.Begin{ID: s.NextPlanID(), Request: request, Goal: *goal, Moves: moves, Steps: steps(s, moves, func(pair) bool { return true })}
}

func movesFor(s *state.State, goal *state.Goal) (moves []state.Move, changesStanding bool, err error) {
	switch goal.Kind {
	case state.Migrate:
		moves, err = migrate(s, goal)
		return moves, false, err
	case state.Rebalance:
		return rebalance(s), false, nil
	}
	subject, err := s.Movable(goal.Node)
	if err != nil {
		return nil, false, err
	}
	if goal.Kind == state.ScaleOut {
		return scaleOut(s, subject), subject.Standing != view.Active, nil
	}
	moves, err = scaleIn(s, subject)
	return moves, subject.Standing != view.Retired, err
}

func migrate(s *state.State, goal *state.Goal) ([]state.Move, error) {
	source, sourceErr := s.Movable(goal.From)
	target, targetErr := s.Movable(goal.To)
	if err := cmp.Or(sourceErr, targetErr); err != nil {
		return nil, err
	}
	if target.Standing != view.Active {
		return nil, fmt.Errorf("node %s has been scaled in: bring it back with remuda scale-out %[1]s", target.Name)
	}
	move := state.Move{Source: source.ID, Target: target.ID, Slots: goal.Slots}
	if goal.Fraction == 0 {
		both := source.View.Slots.Union(&target.View.Slots)
		if foreign := goal.Slots.Without(&both); foreign.Len() > 0 {
			return nil, fmt.Errorf("node %s does not own slots %.80s", source.Name, foreign)
		}
	} else if latest := s.LatestPlan(); latest != nil && latest.Goal == *goal && len(latest.Moves) == 1 {
		// A repeated command finishes its plan, rather than take a fraction of the rest.
		move.Slots = latest.Moves[0].Slots
	} else {
		count := max(1, int(math.Round(goal.Fraction*float64(source.View.Slots.Len()))))
		move.Slots = pick(&source.View.Slots, &target.View.Slots, count)
	}
	return s.Left([]state.Move{move}), nil
}
