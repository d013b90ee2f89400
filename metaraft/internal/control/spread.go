package control

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// Ratios and parts are of the level.
const (
	// Once a plan is due, it brings each node above giveRatio down to aimRatio, and fills none beyond that.
	giveRatio = 1.05
	aimRatio  = 1.02
	// A slot above bigPart may fit nowhere until smaller ones make way.
	bigPart = 0.08
	// A node with room for less than leastPart is not worth a move.
	leastPart = 0.02
	// A newcomer is filled up to shareRatio, by nodes that keep as much.
	shareRatio = 0.95
	// A slot with less than uselessPart of an average slot's load is not worth its keys.
	uselessPart = 0.05
	// No plan fills a node's index beyond fullPart of its capacity, which leaves room to grow.
	fullPart = 0.85
	// maxMoves bounds a plan. The next one does the rest.
	maxMoves = 1024
)

// holder is a node as planning goes on.
type holder struct {
	*nodeRate
	// after is its load after the moves so far, and big the part of that in big slots.
	after, big float64
	// offers are the slots that it may yet give, best first.
	offers []slotRate
	// room is for keys. What leaves adds none, since it may leave last.
	room int64
	// barred are the slots that it must not get.
	barred *view.SlotSet
	// full and refused say that a slot was kept from it for its memory, or for being barred.
	full, refused bool
}

// spreader plans moves that even out load. Each slot moves at most once.
type spreader struct {
	holders []*holder
	level   float64
	moves   []state.Move
	byPair  map[pair]int
}

func newSpreader(m sample, level float64, barred map[view.NodeID]*view.SlotSet) *spreader {
	p := &spreader{level: level, byPair: map[pair]int{}}
	var keys int64
	for _, n := range m.nodes {
		keys += n.keys
	}
	// A slot's price is its keys, and something for being one more slot.
	worth := func(slot slotRate) float64 { return slot.load / float64(slot.keys+keys/view.Slots+1) }
	useless := uselessPart * level * float64(len(m.nodes)) / view.Slots
	for _, n := range m.nodes {
		h := &holder{nodeRate: n, after: n.load, room: n.room(), barred: barred[n.member.ID]}
		for _, slot := range n.slots {
			if h.big += p.bigness(slot); slot.load > useless {
				h.offers = append(h.offers, slot)
			}
		}
		// Among equals, the order is one that hot ranges have no bearing on.
		slices.SortFunc(h.offers, func(a, b slotRate) int {
			return cmp.Or(cmp.Compare(worth(b), worth(a)), cmp.Compare(bits.Reverse16(uint16(a.slot)), bits.Reverse16(uint16(b.slot))))
		})
		p.holders = append(p.holders, h)
	}
	return p
}

func (n *nodeRate) room() int64 { return int64(fullPart*float64(n.capacity)) - n.keys }

func (p *spreader) bigness(slot slotRate) float64 {
	if slot.load > bigPart*p.level {
		return slot.load
	}
	return 0
}

func lighter(a, b *holder) int { return cmp.Compare(a.after, b.after) }

func (p *spreader) lightestFirst() []*holder {
	return slices.SortedStableFunc(slices.Values(p.holders), lighter)
}

// admits reports whether h may have slot, and notes why not.
func (h *holder) admits(slot slotRate) bool {
	switch {
	case slot.keys > h.room:
		h.full = true
	case h.barred != nil && h.barred.Has(slot.slot):
		h.refused = true
	default:
		return true
	}
	return false
}

// move plans a slot's move, unless the plan is full. The caller takes it from the offers.
func (p *spreader) move(slot slotRate, from, to *holder) bool {
	between := pair{from.member.ID, to.member.ID}
	i, known := p.byPair[between]
	if !known {
		if i = len(p.moves); i == maxMoves {
			return false
		}
		p.byPair[between], p.moves = i, append(p.moves, state.Move{Source: between.source, Target: between.target})
	}
	p.moves[i].Slots.Add(slot.slot)
	from.after, from.big = from.after-slot.load, from.big-p.bigness(slot)
	to.after, to.big, to.room = to.after+slot.load, to.big+p.bigness(slot), to.room-slot.keys
	return true
}

// separate parts big slots that together overload their node. The hottest stays,
// and the others go where there are few big ones, whatever small ones that displaces.
func (p *spreader) separate(limit float64) {
	for _, from := range slices.Backward(p.lightestFirst()) {
		hottest, kept := from.hottest(), false
		var to *holder
		from.offers = slices.DeleteFunc(from.offers, func(slot slotRate) bool {
			if slot.load == hottest && !kept {
				kept = true
				return false
			}
			if p.bigness(slot) == 0 || from.big <= limit {
				return false
			}
			if to == nil || to.after+slot.load > aimRatio*p.level || !to.admits(slot) {
				to = p.placeFor(slot, from)
			}
			return to != nil && p.move(slot, from, to)
		})
	}
}

// placeFor returns the lightest node among whose big slots this one fits. Failing
// that it returns the one where it fits best, if that is a clear gain, or else nil.
func (p *spreader) placeFor(slot slotRate, from *holder) (best *holder) {
	excess := func(h *holder) float64 { return max(h.big+slot.load-aimRatio*p.level, 0) }
	for _, to := range p.holders {
		if to == from || excess(to) > 0 && (to.big+slot.load)*startRatio > from.big || !to.admits(slot) {
			continue
		}
		if best == nil || cmp.Or(cmp.Compare(excess(to), excess(best)), lighter(to, best)) < 0 {
			best = to
		}
	}
	return best
}

// relieve brings the heavy nodes down to the aim, or only to floor if that is higher.
// What is left over, since slots don't divide, goes under ever higher ceilings.
func (p *spreader) relieve(floor float64) {
	p.separate(max(giveRatio*p.level, floor))
	for _, ratio := range []float64{aimRatio, giveRatio, 1 + bigPart} {
		p.shed(ratio*p.level, floor)
	}
}

// shed has each heavy node fill one light node after another up to ceiling, which makes few moves.
func (p *spreader) shed(ceiling, floor float64) {
	for _, from := range slices.Backward(p.lightestFirst()) {
		if from.after <= ceiling+(giveRatio-aimRatio)*p.level {
			return
		}
		aim := max(ceiling, floor, (1+besideHot/4)*from.hottest())
		for _, to := range p.lightestFirst() {
			if from.after <= aim || to.after > ceiling-leastPart*p.level {
				break
			}
			from.offers = slices.DeleteFunc(from.offers, func(slot slotRate) bool {
				fits := to.after+slot.load <= ceiling && from.after-slot.load >= (1-bigPart)*p.level
				return from.after > aim && fits && to.admits(slot) && p.move(slot, from, to)
			})
		}
	}
}

// fairFloor returns the load that the relief planned so far would bring all heavy
// nodes down to, had they shared it. It is zero unless memory has cut that relief short.
func (p *spreader) fairFloor() (floor float64) {
	if !slices.ContainsFunc(p.holders, func(h *holder) bool { return h.full }) || !slices.ContainsFunc(p.holders, p.leftOver) {
		return 0
	}
	var relief, high float64
	for _, h := range p.holders {
		relief, high = relief+max(h.load-h.after, 0), max(high, h.load)
	}
	for range 30 {
		middle, needed := (floor+high)/2, 0.0
		for _, h := range p.holders {
			needed += max(h.load-max(middle, h.hottest()), 0)
		}
		if needed > relief {
			floor = middle
		} else {
			high = middle
		}
	}
	return floor
}

// leftOver reports whether h is still overloaded after the moves so far.
func (p *spreader) leftOver(h *holder) bool { return overloads(h.after, h.hottest(), p.level) }

// endow fills the nodes that had no slots. In a large cluster, their coming overloads nobody.
func (p *spreader) endow() {
	for _, to := range p.holders {
		if !to.empty() {
			continue
		}
		for _, from := range slices.Backward(p.lightestFirst()) {
			from.offers = slices.DeleteFunc(from.offers, func(slot slotRate) bool {
				fits := to.after+slot.load <= aimRatio*p.level && from.after-slot.load >= shareRatio*p.level
				return to.after < shareRatio*p.level && fits && to.admits(slot) && p.move(slot, from, to)
			})
		}
	}
}
