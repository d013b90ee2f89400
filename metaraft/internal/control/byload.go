package control

import (
	"slices"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// leastRelief is the part of its load that a plan must take off an overloaded node.
const leastRelief = 0.025

// DecideByLoad works out an operator's rebalancing by load, from readings at the
// start, the middle and the end of a window. It returns no plan if none would help.
func DecideByLoad(s *state.State, request state.RequestID, readings [3]Reading) (*state.Begin, Findings) {
	m := measure(s, readings[0], readings[1], readings[2])
	moves, findings := byLoad(s, m, func(*nodeRate) bool { return true }, nil)
	return begin(s, request, &state.Goal{Kind: state.Rebalance, By: state.ByLoad}, moves), findings
}

// byLoad returns moves that relieve an overloaded node or fill an empty one, if
// such a node is due. No node gets a slot that is barred from it.
func byLoad(s *state.State, m sample, due func(*nodeRate) bool, barred map[view.NodeID]*view.SlotSet) ([]state.Move, Findings) {
	findings, level := m.findings(s), m.level()
	if m.idle() {
		return nil, findings
	}
	overloaded := func(n *nodeRate) bool { return due(n) && n.surelyOver(level) }
	waiting := func(n *nodeRate) bool { return due(n) && n.empty() }
	relieve := slices.ContainsFunc(m.nodes, overloaded)
	if !relieve && slices.ContainsFunc(m.nodes, func(n *nodeRate) bool { return due(n) && n.over(level) }) {
		findings.note("at so low a rate, the differences may be chance")
	}
	if !relieve && !slices.ContainsFunc(m.nodes, waiting) {
		return nil, findings
	}
	p := newSpreader(m, level, barred)
	if relieve {
		p.relieve(0)
	}
	// Scarce room must not all go to the first node that wants it.
	if floor := p.fairFloor(); floor > 0 {
		p = newSpreader(m, level, barred)
		p.relieve(floor)
		p.relieve(0)
	}
	p.endow()
	p.explain(&findings)

	peak := slices.MaxFunc(p.holders, lighter).after
	helps := func(h *holder) bool {
		return overloaded(h.nodeRate) && h.after <= (1-leastRelief)*h.load || waiting(h.nodeRate) && h.after > 0
	}
	// Small slots may fail to make way for a big one, for lack of memory elsewhere.
	harms := func(h *holder) bool {
		return h.after == peak && h.after > h.load && h.after > startRatio*level && peak >= m.peak()
	}
	if !slices.ContainsFunc(p.holders, helps) || slices.ContainsFunc(p.holders, harms) {
		return nil, findings
	}
	findings.Expected = peak / findings.Load * float64(len(m.nodes))
	return p.moves, findings
}

func (m sample) peak() (load float64) {
	for _, n := range m.nodes {
		load = max(load, n.load)
	}
	return load
}

// explain says what leaves nodes overloaded or empty, other than a hot slot.
func (p *spreader) explain(findings *Findings) {
	var left, full []*state.Member
	var refused, unfilled bool
	for _, h := range p.holders {
		if p.leftOver(h) {
			left = append(left, h.member)
		}
		if h.after < p.level && h.full {
			full, unfilled = append(full, h.member), unfilled || h.empty()
		}
		refused = refused || h.after < p.level && h.refused
	}
	switch {
	case len(full) > 0 && (len(left) > 0 || unfilled):
		findings.note("memory stops further moves: %s would have too many keys; raise --memory, or add a node", names(full))
	case len(left) == 0:
	case refused:
		findings.note("slots that have just moved do not move back for %v", barTime)
	default:
		findings.note("the load of %s is in slots too large to spread more evenly", names(left))
	}
}

// bySlots gives the empty nodes that are due an even share of the slots, as far as
// their memory allows. It is for when the load gives nothing to go by.
func bySlots(m sample, due func(*nodeRate) bool, findings *Findings) []state.Move {
	var owners, takers []*share
	var keys [view.Slots]int64
	room := map[view.NodeID]int64{}
	for _, n := range m.nodes {
		for _, slot := range n.slots {
			keys[slot.slot] = slot.keys
		}
		if room[n.member.ID] = n.room(); !n.empty() {
			owners = append(owners, shareOf(n.member))
		} else if due(n) {
			takers = append(takers, shareOf(n.member))
		}
	}
	if len(owners) == 0 || len(takers) == 0 {
		return nil
	}
	for _, taker := range takers {
		for ; taker.want < view.Slots/(len(owners)+len(takers)); taker.want++ {
			slices.MaxFunc(owners, byWant).want--
		}
	}
	var moves []state.Move
	short := false
	for _, move := range settle(append(owners, takers...)) {
		var fitting view.SlotSet
		for slot := range view.Slot(view.Slots) {
			if !move.Slots.Has(slot) || slices.ContainsFunc(findings.HotSlots, func(hot HotSlot) bool { return hot.Slot == slot }) {
				continue
			}
			if keys[slot] > room[move.Target] {
				short = true
				continue
			}
			room[move.Target] -= keys[slot]
			fitting.Add(slot)
		}
		if move.Slots = fitting; fitting.Len() > 0 && len(moves) < maxMoves {
			moves = append(moves, move)
		}
	}
	if short {
		findings.note("memory keeps a new node from taking its whole share of the slots")
	}
	return moves
}
