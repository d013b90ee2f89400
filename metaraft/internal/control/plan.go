// Package control is what the leader of the meta nodes does unasked, and how it
// turns an operator's goal into moves. Every decision is a pure function of the
// state; only [Loop] has a clock and does I/O.
package control

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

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

// share is a node's slots as planning goes on, and how many it is to have.
type share struct {
	id    view.NodeID
	slots view.SlotSet
	want  int
}

func shareOf(member *state.Member) *share {
	return &share{id: member.ID, slots: member.View.Slots, want: member.View.Slots.Len()}
}

// activeShares returns those of the active data nodes other than except, in order of admission.
func activeShares(s *state.State, except view.NodeID) (shares []*share) {
	for i := range s.Members {
		if member := &s.Members[i]; member.Role == view.Data && member.Standing == view.Active && member.ID != except {
			shares = append(shares, shareOf(member))
		}
	}
	return shares
}

func byWant(a, b *share) int { return a.want - b.want }

// scaleOut brings subject up to an even share, from those who have most. Other
// nodes without slots do not count: each waits for a scale-out of its own.
func scaleOut(s *state.State, subject *state.Member) []state.Move {
	owners := slices.DeleteFunc(activeShares(s, subject.ID), func(sh *share) bool { return sh.want == 0 })
	taker := shareOf(subject)
	for ; taker.want < view.Slots/(len(owners)+1); taker.want++ {
		slices.MaxFunc(owners, byWant).want--
	}
	return settle(append(owners, taker))
}

// scaleIn gives the slots of subject to those who have fewest.
func scaleIn(s *state.State, subject *state.Member) ([]state.Move, error) {
	others, giver := activeShares(s, subject.ID), shareOf(subject)
	if len(others) == 0 {
		return nil, fmt.Errorf("node %s is the only active data node: start another one first", subject.Name)
	}
	for ; giver.want > 0; giver.want-- {
		slices.MinFunc(others, byWant).want++
	}
	return settle(append(others, giver)), nil
}

// rebalance evens out all active nodes. The odd slots stay with those who have most.
func rebalance(s *state.State) []state.Move {
	shares := activeShares(s, "")
	richest := slices.SortedStableFunc(slices.Values(shares), func(a, b *share) int { return byWant(b, a) })
	for i, sh := range richest {
		if sh.want = view.Slots / len(shares); i < view.Slots%len(shares) {
			sh.want++
		}
	}
	return settle(shares)
}

// settle returns the moves that give each share what it wants. Slots go only from
// a surplus to a lack, so no plan moves fewer.
func settle(shares []*share) (moves []state.Move) {
	for _, giver := range shares {
		surplus := giver.slots.Len() - giver.want
		for i := 0; surplus > 0; i++ {
			taker := shares[i]
			if count := min(surplus, taker.want-taker.slots.Len()); count > 0 {
				slots := pick(&giver.slots, &taker.slots, count)
				giver.slots, taker.slots, surplus = giver.slots.Without(&slots), taker.slots.Union(&slots), surplus-count
				moves = append(moves, state.Move{Source: giver.id, Target: taker.id, Slots: slots})
			}
		}
	}
	return moves
}

// pick chooses up to count slots of from so as to leave few ranges: first those
// that border on to, and among equals the shortest. It cuts at most one range, at
// an end.
func pick(from, to *view.SlotSet, count int) (picked view.SlotSet) {
	type run struct {
		first, last view.Slot
		borders     int
		below       bool
	}
	var runs []run
	for first, last := range from.Ranges() {
		r := run{first: first, last: last, below: first > 0 && to.Has(first-1)}
		if r.below {
			r.borders++
		}
		if last < view.Slots-1 && to.Has(last+1) {
			r.borders++
		}
		runs = append(runs, r)
	}
	slices.SortStableFunc(runs, func(a, b run) int {
		return cmp.Or(b.borders-a.borders, cmp.Compare(a.last-a.first, b.last-b.first))
	})
	for _, r := range runs {
		length := min(count, int(r.last-r.first)+1)
		if count -= length; !r.below {
			r.first = r.last + 1 - view.Slot(length)
		}
		for i := range view.Slot(length) {
			picked.Add(r.first + i)
		}
	}
	return picked
}
