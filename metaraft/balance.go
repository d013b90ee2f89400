package metaraft

import (
	"time"

	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
)

// ByLoad is the By of a goal to even out load rather than slots.
const ByLoad = state.ByLoad

type (
	// Findings is what a measurement of the load shows.
	Findings = control.Findings
	// HotSlot is a slot that overloads whichever node owns it.
	HotSlot = control.HotSlot
)

// Balancing is whether the leader balances unasked, and what it last found.
type Balancing struct {
	Auto bool `json:"auto"`
	// Findings is nil unless the present leader has measured the load lately.
	Findings *Findings `json:"findings,omitempty"`
	// AgeSeconds is how long ago that was.
	AgeSeconds float64 `json:"age_seconds,omitempty"`
}

// findingsTime is how long findings are shown, unless newer ones replace them.
const findingsTime = 10 * time.Minute

// Balancing returns what this member knows of balancing.
func (g *Group) Balancing() *Balancing {
	s, _ := g.machine.current()
	balancing := &Balancing{Auto: s.AutoBalance}
	if latest := g.balance.latest.Load(); latest != nil && time.Since(latest.at) < findingsTime {
		balancing.Findings, balancing.AgeSeconds = new(control.WithOwners(latest.Findings, s)), time.Since(latest.at).Seconds()
	}
	return balancing
}
