package cli

import (
	"fmt"
	"io"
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
