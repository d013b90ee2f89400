package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/node"
)

// planText is a plan in one line.
func planText(plan *metaraft.Plan) string {
	if plan.State == metaraft.PlanProposed {
		return plainText(fmt.Sprintf("dry run: %s would move %d slots", plan.Goal, plan.Slots))
	}
	text := fmt.Sprintf("plan %d (%s): %s, %d of %d slots moved", plan.ID, plan.Goal, plan.State, plan.SlotsMoved, plan.Slots)
	if plan.Reason != "" {
		text += "; " + plan.Reason
	}
	return plainText(text + howToStop(plan))
}

func howToStop(plan *metaraft.Plan) string {
	if plan.State != metaraft.PlanRunning {
		return ""
	}
	return fmt.Sprintf("; remuda cancel %d stops it", plan.LastMigration)
}

// movesText lists the moves of a plan, a line each.
func movesText(plan *metaraft.Plan) string {
	var text strings.Builder
	for i := range plan.Moves {
		move := &plan.Moves[i]
		fmt.Fprintf(&text, "%s to %s: %d slots (%s)\n", plainText(move.From), plainText(move.To), move.Slots, rangesText(move.SlotRanges.String()))
	}
	return text.String()
}

// rangesText shortens a long list of ranges.
func rangesText(ranges string) string {
	const shown = 8
	if parts := strings.Split(ranges, ","); len(parts) > shown {
		return fmt.Sprintf("%s and %d more ranges", strings.Join(parts[:shown-2], ","), len(parts)-shown+2)
	}
	return ranges
}

// activityText says what a plan is doing, or waiting for.
func activityText(plan *node.Plan) string {
	var parts []string
	if plan.State == metaraft.PlanRetiring {
		parts = append(parts, "waiting for "+plan.Goal.Node+" to retire")
	} else if plan.State != metaraft.PlanRunning {
		parts = append(parts, string(plan.State))
	}
	var trouble string
	for i := range plan.Migrations {
		m := &plan.Migrations[i]
		parts = append(parts, fmt.Sprintf("migration %d, %s to %s: %s", m.ID, m.From, m.To, m.Phase))
		trouble = cmp.Or(trouble, m.Trouble)
	}
	if trouble = cmp.Or(trouble, plan.Reason); trouble != "" {
		parts = append(parts, trouble)
	}
	return plainText(cmp.Or(strings.Join(parts, "; "), "between steps"))
}
