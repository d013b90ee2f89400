package state

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

// RememberedPlans is how many plans are kept, so that who follows one learns how it ended.
const RememberedPlans = 16

// PlanID numbers a cluster's plans, from one.
type PlanID uint64

// PlanState says how far a plan has come. Package metaraft exports it.
type PlanState string

// The states. Running and Stopping are under way, and exclude other plans.
const (
	Running PlanState = "running"
	// Stopping waits for transferred migrations, and moves back those that were cancelled.
	Stopping PlanState = "stopping"
	// Retiring has moved all its slots, and waits for the node that it scales in.
	Retiring  PlanState = "retiring"
	Done      PlanState = "done"
	Cancelled PlanState = "cancelled"
	Failed    PlanState = "failed"
)

// Ended reports whether the state is final.
func (p PlanState) Ended() bool { return p == Done || p == Cancelled || p == Failed }

// Move is a set of slots that goes from one node to another, in one migration or several.
type Move struct {
	Source view.NodeID  `json:"source"`
	Target view.NodeID  `json:"target"`
	Slots  view.SlotSet `json:"slots"`
}

// Plan is the moves that reach a goal. Every migration belongs to the plan under
// way. What is left of a move is not stored: it is what its source still owns.
type Plan struct {
	ID PlanID `json:"id"`
	// Request is that of the operator, who may repeat it after the plan has ended.
	Request RequestID `json:"request"`
	Goal    Goal      `json:"goal"`
	State   PlanState `json:"state"`
	// Subject is the node that is scaled out or in.
	Subject view.NodeID `json:"subject"`
	// Moves never change. Returns take their place while the plan is Stopping.
	Moves   []Move `json:"moves"`
	Returns []Move `json:"returns"`
	// Ending is the state that follows Stopping.
	Ending PlanState `json:"ending"`
	// Reason says why the plan stops, or why its latest attempt was given up.
	Reason string `json:"reason"`
	// Moved counts the slots that finished migrations have moved, less those moved back.
	Moved int `json:"moved"`
	// The plan's migrations have ids from First to Last. Both are zero if it has had none.
	First view.MigrationID `json:"first"`
	Last  view.MigrationID `json:"last"`
}

// Begin starts a plan, and its first steps.
type Begin struct {
	// ID must be the next, which shows that no other plan came after the planning.
	ID      PlanID    `json:"id"`
	Request RequestID `json:"request"`
	Goal    Goal      `json:"goal"`
	Moves   []Move    `json:"moves"`
	Steps   []Move    `json:"steps"`
}

// Plan returns the plan with the given id, or nil if it is not remembered.
func (s *State) Plan(id PlanID) *Plan {
	if i := slices.IndexFunc(s.Plans, func(p Plan) bool { return p.ID == id }); i >= 0 {
		return &s.Plans[i]
	}
	return nil
}

// LatestPlan returns the newest plan, or nil.
func (s *State) LatestPlan() *Plan {
	if len(s.Plans) == 0 {
		return nil
	}
	return &s.Plans[len(s.Plans)-1]
}

// NextPlanID returns the id that a Begin must have.
func (s *State) NextPlanID() PlanID {
	if latest := s.LatestPlan(); latest != nil {
		return latest.ID + 1
	}
	return 1
}

// UnderWay returns the plan that is Running or Stopping, or nil.
func (s *State) UnderWay() *Plan {
	if plan := s.LatestPlan(); plan != nil && (plan.State == Running || plan.State == Stopping) {
		return plan
	}
	return nil
}

// Work returns what the plan under way has yet to transfer.
func (s *State) Work() []Move {
	switch plan := s.UnderWay(); {
	case plan == nil:
		return nil
	case plan.State == Stopping:
		return s.Left(plan.Returns)
	default:
		return s.Left(plan.Moves)
	}
}

// Left cuts moves down to the slots that their sources own.
func (s *State) Left(moves []Move) (left []Move) {
	for _, move := range moves {
		if source := s.Member(move.Source); source != nil {
			gone := move.Slots.Without(&source.View.Slots)
			if move.Slots = move.Slots.Without(&gone); move.Slots.Len() > 0 {
				left = append(left, move)
			}
		}
	}
	return left
}

// Movable returns the data node with the given name, if a plan may name it.
func (s *State) Movable(name string) (*Member, error) {
	member, err := s.DataNode(name)
	if err == nil && member.Standing == view.Failed {
		return nil, fmt.Errorf("node %s has been failed over, and has nothing to give: to use it, start it again, and it rejoins empty", name)
	}
	return member, err
}

func (s *State) begin(begin *Begin) error {
	if err := cmp.Or(s.CheckSettled(), s.checkAuto(&begin.Goal)); err != nil {
		return err
	}
	if s.UnderWay() != nil || begin.ID != s.NextPlanID() {
		return errors.New("another plan came first")
	}
	plan := Plan{ID: begin.ID, Request: begin.Request, Goal: begin.Goal, State: Running, Moves: begin.Moves}
	if kind := plan.Goal.Kind; kind == ScaleOut || kind == ScaleIn {
		subject, err := s.Movable(plan.Goal.Node)
		if err != nil {
			return err
		}
		if plan.Subject = subject.ID; kind == ScaleOut {
			if err := s.reinstate(subject); err != nil {
				return err
			}
		}
	}
	if err := s.checkMoves(&plan); err != nil {
		return err
	}
	s.Plans = append(s.Plans[max(0, len(s.Plans)+1-RememberedPlans):], plan)
	return s.startSteps(begin.Steps)
}

// checkMoves makes sure that each slot moves at most once, from its owner to an
// active data node, and that a node that is scaled in ends with none.
func (s *State) checkMoves(plan *Plan) error {
	leaves := func(id view.NodeID) bool { return plan.Goal.Kind == ScaleIn && id == plan.Subject }
	var moving view.SlotSet
	for i := range plan.Moves {
		move := &plan.Moves[i]
		source, target := s.Member(move.Source), s.Member(move.Target)
		if source == nil || target == nil || source == target || target.Role != view.Data || target.Standing != view.Active || leaves(target.ID) {
			return errors.New("a move needs a source, and another active data node as its target")
		}
		if free := source.View.Slots.Without(&moving); move.Slots.Len() == 0 || !free.Covers(&move.Slots) {
			return fmt.Errorf("a move names slots that node %s does not have to give", source.Name)
		}
		moving = moving.Union(&move.Slots)
	}
	if leaves(plan.Subject) && !moving.Covers(&s.Member(plan.Subject).View.Slots) {
		return fmt.Errorf("the plan leaves node %s with slots", plan.Goal.Node)
	}
	return nil
}

// stop lets the plan under way start nothing more but returns, and cancels all
// that can be. The first reason to stop stands.
func (s *State) stop(ending PlanState, reason string) {
	plan := s.UnderWay()
	if plan.State == Stopping {
		return
	}
	plan.State, plan.Ending, plan.Reason = Stopping, ending, reason
	for i := range s.Migrations {
		s.Migrations[i].Migration = s.Migrations[i].After(view.ReportCancel)
	}
}

// settle ends the plan under way if nothing is left of it. It follows every command.
func (s *State) settle() {
	plan := s.UnderWay()
	if plan == nil || len(s.Migrations) > 0 || len(s.Work()) > 0 {
		return
	}
	if plan.State == Stopping {
		plan.State, plan.Returns = plan.Ending, nil
		return
	}
	plan.State, plan.Reason = Done, ""
	if subject := s.Member(plan.Subject); plan.Goal.Kind == ScaleIn && subject.Standing != view.Retired {
		plan.State, subject.Standing = Retiring, view.Leaving
	}
}

// Lowest returns the first count of slots.
func Lowest(slots *view.SlotSet, count int) (low view.SlotSet) {
	for slot := view.Slot(0); slot < view.Slots && count > 0; slot++ {
		if slots.Has(slot) {
			low.Add(slot)
			count--
		}
	}
	return low
}
