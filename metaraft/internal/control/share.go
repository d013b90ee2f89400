package control

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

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
