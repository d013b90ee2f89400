package state

import (
	"cmp"
	"fmt"

	"github.com/remudadb/remuda/metaraft/view"
)

// GoalKind names the command that asks for a plan.
type GoalKind string

// The kinds of goal.
const (
	Migrate   GoalKind = "migrate"
	ScaleOut  GoalKind = "scale-out"
	ScaleIn   GoalKind = "scale-in"
	Rebalance GoalKind = "rebalance"
)

// Goal is what an operator asks for. Requests with equal goals share a plan.
// Package metaraft exports it.
type Goal struct {
	Kind GoalKind `json:"kind"`
	// Node is the name to scale out or in.
	Node string `json:"node,omitempty"`
	// From and To are a migration's. It moves Slots, or a Fraction of those of From.
	From     string       `json:"from,omitempty"`
	To       string       `json:"to,omitempty"`
	Slots    view.SlotSet `json:"slots,omitzero"`
	Fraction float64      `json:"fraction,omitempty"`
	// By is what a rebalancing evens out: [ByLoad], or empty for slots.
	By string `json:"by,omitempty"`
	// Automatic marks the leader's own goal. No request may set it.
	Automatic bool `json:"automatic,omitempty"`
}

// String returns the goal as a command line.
func (g Goal) String() string {
	switch {
	case g.Automatic:
		return "automatic balancing by " + cmp.Or(g.By, "slots")
	case g.By != "":
		return fmt.Sprintf("%s --by %s", g.Kind, g.By)
	case g.Kind == Migrate && g.Fraction != 0:
		return fmt.Sprintf("%s --from %s --to %s --fraction %.6g%%", g.Kind, g.From, g.To, 100*g.Fraction)
	case g.Kind == Migrate:
		slots := g.Slots.String()
		if len(slots) > 40 {
			slots = slots[:40] + "..."
		}
		return fmt.Sprintf("%s --from %s --to %s --slots %s", g.Kind, g.From, g.To, slots)
	case g.Node == "":
		return string(g.Kind)
	}
	return fmt.Sprintf("%s %s", g.Kind, g.Node)
}
