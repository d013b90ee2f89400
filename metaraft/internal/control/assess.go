package control

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// A node is overloaded from startRatio times the level on. That is short of the
	// promised 1.15, which another measurement of the same load must find kept too.
	startRatio = 1.12
	// Below idleLoad operations a second, a node is not worth relieving.
	idleLoad = 500
	// Operations come in clumps, so their count varies as if there were this many times fewer.
	clump = 16
	// An excess of fewer than so many standard deviations may be chance.
	deviations = 3
	// The owner of a slot above the level is overloaded once the rest adds this part to it.
	besideHot = 0.04
	// A slot is reported as hot from hotRatio times the mean on.
	hotRatio = 1.1
	// reportedSlots bounds the hot slots in findings.
	reportedSlots = 8
)

// Findings is what a measurement of the load shows. Package metaraft exports it, with HotSlot.
type Findings struct {
	// Load is the whole cluster's, in operations a second. Each KiB counts as one more.
	Load float64 `json:"load"`
	// Busiest is the node with the most load, and Ratio that load over the mean.
	Busiest string  `json:"busiest"`
	Ratio   float64 `json:"ratio"`
	// Expected is the ratio after the moves that were planned. It is zero if none were.
	Expected float64 `json:"expected,omitempty"`
	// HotSlots each have more load than a node should, hottest first.
	HotSlots []HotSlot `json:"hot_slots,omitempty"`
	// Notes say what keeps the load from being evened out, or from being worth it.
	Notes []string `json:"notes,omitempty"`
}

// HotSlot is a slot that overloads whichever node owns it.
type HotSlot struct {
	Slot  view.Slot `json:"slot"`
	Owner string    `json:"owner"`
	// Share is its part of the cluster's load, from 0 to 1.
	Share float64 `json:"share"`
}

func (m sample) total() (load float64) {
	for _, n := range m.nodes {
		load += n.load
	}
	return load
}

// above returns the slots with more than the given load, hottest first.
func (m sample) above(load float64) (hot []slotRate) {
	for _, n := range m.nodes {
		for _, slot := range n.slots {
			if slot.load > load {
				hot = append(hot, slot)
			}
		}
	}
	slices.SortFunc(hot, func(a, b slotRate) int { return cmp.Or(cmp.Compare(b.load, a.load), cmp.Compare(a.slot, b.slot)) })
	return hot
}

// level is the load that nodes would have in perfect balance: the mean, once each
// slot that is above it has been set aside with a node of its own.
func (m sample) level() float64 {
	load, nodes := m.total(), float64(max(len(m.nodes), 1))
	for {
		level, rest, others := load/nodes, m.total(), float64(len(m.nodes))
		for _, slot := range m.above(level) {
			rest, others = rest-slot.load, others-1
		}
		if others >= nodes || others < 1 {
			return level
		}
		load, nodes = max(rest, 0), others
	}
}

// overloads reports whether a load is too much for a node, and enough of it could go.
func overloads(load, hottest, level float64) bool {
	return load >= idleLoad && load > startRatio*level && load > (1+besideHot)*hottest
}

func (n *nodeRate) over(level float64) bool { return overloads(n.load, n.hottest(), level) }

// surelyOver also rules out chance.
func (n *nodeRate) surelyOver(level float64) bool {
	return n.over(level) && n.load-level > deviations*math.Sqrt(clump*n.load/n.seconds)
}

func (m sample) idle() bool {
	return !slices.ContainsFunc(m.nodes, func(n *nodeRate) bool { return n.load >= idleLoad })
}

// findings describes the sample, before any planning.
func (m sample) findings(s *state.State) (f Findings) {
	if len(m.silent) > 0 {
		f.note("no load is known of %s: check remuda status", names(m.silent))
	}
	if f.Load = m.total(); f.Load > 0 {
		busiest := slices.MaxFunc(m.nodes, func(a, b *nodeRate) int { return cmp.Compare(a.load, b.load) })
		f.Busiest, f.Ratio = busiest.member.Name, busiest.load/f.Load*float64(len(m.nodes))
	}
	if m.idle() {
		f.note("the cluster is nearly idle: no node has %d operations a second", idleLoad)
		return f
	}
	hot := m.above(max(hotRatio*f.Load/float64(len(m.nodes)), idleLoad))
	for _, slot := range hot[:min(len(hot), reportedSlots)] {
		f.HotSlots = append(f.HotSlots, HotSlot{Slot: slot.slot, Share: slot.load / f.Load})
	}
	return WithOwners(f, s)
}

// WithOwners returns the findings with the hot slots' owners as s has them.
func WithOwners(f Findings, s *state.State) Findings {
	f.HotSlots = slices.Clone(f.HotSlots)
	for i := range f.HotSlots {
		for j := range s.Members {
			if s.Members[j].View.Slots.Has(f.HotSlots[i].Slot) {
				f.HotSlots[i].Owner = s.Members[j].Name
			}
		}
	}
	return f
}

func (f *Findings) note(format string, args ...any) {
	f.Notes = append(f.Notes, fmt.Sprintf(format, args...))
}

// names lists the first few members.
func names(members []*state.Member) string {
	const shown = 4
	var list []string
	for _, member := range members[:min(len(members), shown)] {
		list = append(list, member.Name)
	}
	if len(members) > shown {
		list = append(list, fmt.Sprintf("%d more", len(members)-shown))
	}
	return strings.Join(list, ", ")
}
