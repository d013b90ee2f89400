package control

import (
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// operationBytes of keys and values cost a node about as much as one more operation.
const operationBytes = 1024

// Reading is the counts of the data nodes that answered, at about one moment.
type Reading map[view.NodeID]Counts

// Counts is one node's answer, and when it came.
type Counts struct {
	*view.Load
	At time.Time
}

// slotRate is a slot's load, in operations a second.
type slotRate struct {
	slot view.Slot
	load float64
	keys int64
}

// nodeRate is the load of the slots that one node owns, during a window.
type nodeRate struct {
	member  *state.Member
	slots   []slotRate
	load    float64
	seconds float64
	// keys includes those of slots that have left, which may still take up room.
	keys, capacity int64
}

// sample is the load of the active data nodes, in order of admission.
type sample struct {
	nodes []*nodeRate
	// silent are those that missed a reading, or started again in between.
	silent []*state.Member
}

// measure takes rates from readings at the start, the middle and the end of a
// window in which no slot has changed hands. Without a middle, they are as counted.
func measure(s *state.State, first, middle, last Reading) (m sample) {
	for i := range s.Members {
		member := &s.Members[i]
		if member.Role != view.Data || member.Standing != view.Active {
			continue
		}
		from, half, to := first[member.ID], middle[member.ID], last[member.ID]
		if !continues(from, to) || middle != nil && !continues(from, half) {
			m.silent = append(m.silent, member)
			continue
		}
		n := &nodeRate{member: member, seconds: to.At.Sub(from.At).Seconds(), capacity: to.Capacity}
		before, midway := cursor{from.Slots}, cursor{}
		if middle != nil {
			midway.rest = half.Slots
		}
		var early []float64
		for _, counts := range to.Slots {
			if n.keys += counts.Keys; counts.Slot >= view.Slots || !member.View.Slots.Has(counts.Slot) {
				continue
			}
			start := before.cost(counts.Slot)
			load := max(cost(counts)-start, 0) / n.seconds
			n.slots, n.load = append(n.slots, slotRate{counts.Slot, load, counts.Keys}), n.load+load
			early = append(early, min(max(midway.cost(counts.Slot)-start, 0)/n.seconds, load))
		}
		if middle != nil {
			n.temper(early)
		}
		m.nodes = append(m.nodes, n)
	}
	return m
}

func continues(from, to Counts) bool {
	return from.Load != nil && to.Load != nil && from.Incarnation == to.Incarnation && to.At.After(from.At)
}

func cost(counts view.SlotLoad) float64 {
	return float64(counts.Operations) + float64(counts.Bytes)/operationBytes
}

// cursor looks up rising slots in a node's counts.
type cursor struct{ rest []view.SlotLoad }

func (c *cursor) cost(slot view.Slot) float64 {
	for len(c.rest) > 0 && c.rest[0].Slot < slot {
		c.rest = c.rest[1:]
	}
	if len(c.rest) == 0 || c.rest[0].Slot != slot {
		return 0
	}
	return cost(c.rest[0])
}

// hottest returns the load of the node's hottest slot, which no move can divide.
func (n *nodeRate) hottest() (load float64) {
	for _, slot := range n.slots {
		load = max(load, slot.load)
	}
	return load
}

// empty reports whether the node has no slots at all.
func (n *nodeRate) empty() bool { return n.member.View.Slots.Len() == 0 }
