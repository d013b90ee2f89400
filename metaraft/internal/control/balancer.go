package control

import (
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// ReadingInterval is the time between two readings.
	ReadingInterval = time.Second
	// A node must be overloaded, or empty, for leastStreak intervals in a row. The
	// window then grows up to mostStreak, until the excess can't be chance.
	leastStreak = 4
	mostStreak  = 16

	// The cool-down doubles with each automatic plan that follows the last within calmTime of its end.
	firstCoolDown = 2 * time.Second
	lastCoolDown  = 2 * time.Minute
	calmTime      = time.Minute
	// The hold-off doubles with each plan in a row that fails or is cancelled.
	firstHoldOff = 30 * time.Second
	lastHoldOff  = 16 * time.Minute
	// barTime is how long a slot that has moved for its load does not return.
	barTime = 2 * time.Minute
)

// Balancer decides when one leader balances unasked. It reads no clock. A new
// leader takes the latest plan for one that has just ended, and so errs towards waiting.
type Balancer struct {
	off bool
	// seen is the latest plan whose end has been noted, and quiet when the wait after it ends.
	seen              state.PlanID
	quiet             time.Time
	coolDown, holdOff time.Duration
	departures        []departure

	// readings are all of one arrangement of the slots.
	readings    []Reading
	arrangement arrangement
	streaks     map[view.NodeID]int
}

// departure is a plan's moves, and when they may be undone.
type departure struct {
	moves []state.Move
	until time.Time
}

// arrangement changes whenever a slot may have changed hands.
type arrangement struct {
	plan      state.PlanID
	migration view.MigrationID
}

// Wants reports whether a reading is of use now. It is to be asked at each interval.
func (b *Balancer) Wants(s *state.State, now time.Time) bool {
	for i := range s.Plans {
		if plan := &s.Plans[i]; plan.ID > b.seen && plan != s.UnderWay() && (b.seen != 0 || plan == s.LatestPlan()) {
			b.ended(plan, now)
		}
	}
	// Who turns it on wants action, whatever came before.
	if b.off = !s.AutoBalance; b.off {
		*b = Balancer{off: true, seen: b.seen}
	}
	b.departures = slices.DeleteFunc(b.departures, func(d departure) bool { return !now.Before(d.until) })
	wants := !b.off && s.UnderWay() == nil && s.CheckSettled() == nil
	if present := (arrangement{s.NextPlanID(), s.LastMigration}); !wants || present != b.arrangement {
		b.readings, b.streaks, b.arrangement = nil, nil, present
	}
	return wants
}

func (b *Balancer) ended(plan *state.Plan, now time.Time) {
	if b.seen = plan.ID; b.off {
		return
	}
	if plan.Goal.By == state.ByLoad {
		b.departures = append(b.departures, departure{plan.Moves, now.Add(barTime)})
	}
	if plan.State == state.Failed || plan.State == state.Cancelled {
		b.holdOff = min(max(2*b.holdOff, firstHoldOff), lastHoldOff)
		b.quiet = now.Add(b.holdOff)
		return
	}
	if !plan.Goal.Automatic || now.Sub(b.quiet) > calmTime {
		b.coolDown = 0
	}
	b.coolDown, b.holdOff = min(max(2*b.coolDown, firstCoolDown), lastCoolDown), 0
	b.quiet = now.Add(b.coolDown)
}

// Take adds a reading, which s is no older than. It returns the plan that is due,
// with no request id, and the findings. Either may be nil.
func (b *Balancer) Take(s *state.State, reading Reading, now time.Time) (*state.Begin, *Findings) {
	if !b.Wants(s, now) {
		return nil, nil
	}
	b.readings = append(b.readings[max(0, len(b.readings)-mostStreak):], reading)
	last := len(b.readings) - 1
	if last == 0 {
		return nil, nil
	}
	window := b.count(measure(s, b.readings[last-1], nil, reading))
	if last < leastStreak {
		return nil, nil
	}
	first := max(last-window, 0)
	m := measure(s, b.readings[first], b.readings[(first+last)/2], reading)
	due := func(n *nodeRate) bool { return b.streaks[n.member.ID] >= leastStreak }
	// Clients that wait for a silent owner distort every rate, and a failover may be near.
	if slices.ContainsFunc(m.silent, func(member *state.Member) bool { return member.View.Slots.Len() > 0 }) {
		return nil, new(m.findings(s))
	}
	if now.Before(b.quiet) {
		findings := m.findings(s)
		if slices.ContainsFunc(m.nodes, due) {
			findings.note("automatic balancing waits for another %v after plan %d", b.quiet.Sub(now).Round(time.Second), b.seen)
		}
		return nil, &findings
	}
	goal := state.Goal{Kind: state.Rebalance, By: state.ByLoad, Automatic: true}
	moves, findings := byLoad(s, m, due, b.barred())
	if len(moves) == 0 {
		goal.By, moves = "", bySlots(m, due, &findings)
	}
	return begin(s, "", &goal, moves), &findings
}

// count extends or ends each node's streak by the latest interval, and returns the intervals to judge by.
func (b *Balancer) count(m sample) (window int) {
	level, streaks := m.level(), map[view.NodeID]int{}
	window = leastStreak
	for _, n := range m.nodes {
		if id := n.member.ID; n.over(level) || n.empty() {
			streaks[id] = min(b.streaks[id]+1, mostStreak)
			window = max(window, streaks[id])
		}
	}
	b.streaks = streaks
	return window
}

// barred returns the slots that have lately left each node.
func (b *Balancer) barred() map[view.NodeID]*view.SlotSet {
	barred := map[view.NodeID]*view.SlotSet{}
	for _, d := range b.departures {
		for i := range d.moves {
			move := &d.moves[i]
			if barred[move.Source] == nil {
				barred[move.Source] = new(view.SlotSet)
			}
			*barred[move.Source] = barred[move.Source].Union(&move.Slots)
		}
	}
	return barred
}
