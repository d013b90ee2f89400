package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/urfave/cli/v2"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/node"
)

// How often the progress of a plan is shown. Its end is always heard at once.
const (
	barInterval  = 200 * time.Millisecond
	lineInterval = 2 * time.Second
	// A line that says nothing new comes only this often.
	repeatInterval = 30 * time.Second
)

// followPlan shows the progress of plan, and returns it once it has ended.
func followPlan(c *cli.Context, operator *node.Operator, plan node.Plan) (node.Plan, error) {
	show, interval := planLines(c.App.ErrWriter), lineInterval
	if isTerminal(c.App.ErrWriter) && !plan.State.Ended() {
		var remove func()
		show, remove = planBar(c.App.ErrWriter, &plan)
		interval = barInterval
		defer remove()
	}
	for id := plan.ID; !plan.State.Ended(); {
		next, err := operator.Await(c.Context, id, interval)
		if c.Context.Err() != nil {
			return plan, fmt.Errorf("interrupted; plan %d goes on: repeat the command to follow it%s", id, howToStop(&plan.Plan))
		}
		if err != nil {
			return plan, fmt.Errorf("can't follow plan %d, which may go on: %w", id, err)
		}
		if plan = next; !plan.State.Ended() {
			show(&plan)
		}
	}
	return plan, nil
}

func planLines(out io.Writer) func(*node.Plan) {
	var last string
	var lastAt time.Time
	return func(plan *node.Plan) {
		line := fmt.Sprintf("%d of %d slots moved; %s", slotsMoved(plan), plan.Slots, activityText(plan))
		if line != last || time.Since(lastAt) >= repeatInterval {
			last, lastAt = line, time.Now()
			fmt.Fprintln(out, line)
		}
	}
}

func planBar(terminal io.Writer, first *node.Plan) (show func(*node.Plan), remove func()) {
	var activity atomic.Pointer[string]
	activity.Store(new(""))
	display := mpb.New(mpb.WithOutput(terminal), mpb.WithWidth(30))
	// With no total at first, the bar does not complete by itself: a full one may yet go back.
	bar := display.AddBar(0, mpb.PrependDecorators(decor.CountersNoUnit("%d/%d slots")),
		mpb.AppendDecorators(decor.Any(func(decor.Statistics) string { return *activity.Load() })))
	bar.SetTotal(int64(first.Slots), false)
	show = func(plan *node.Plan) {
		activity.Store(new(activityText(plan)))
		bar.SetCurrent(int64(slotsMoved(plan)))
	}
	show(first)
	return show, func() {
		bar.Abort(true)
		display.Wait()
	}
}

// slotsMoved counts migrations under way in part.
func slotsMoved(plan *node.Plan) int {
	moved := plan.SlotsMoved
	for i := 0; i < len(plan.Migrations) && plan.State == metaraft.PlanRunning; i++ {
		moved += int(plan.Migrations[i].Progress * float64(plan.Migrations[i].Slots))
	}
	return moved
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
