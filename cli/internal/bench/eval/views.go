package main

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
	"github.com/remudadb/remuda/metaraft/view"
)

// viewPairs is odd, so that it has a median.
const viewPairs = 5

var (
	// rangeCounts are powers of two, so that the gaps of each are among those of the next.
	rangeCounts = []int{1, 4, 16, 128, 512, 2048}
	paperViews  = map[int]string{16: "1.05", 512: "1.10", 2048: "1.17 at its highest"}
	viewSides   = [2]string{whole: "view validation", ablated: "a check of each key"}
)

func (e *eval) views(ctx context.Context, s *section) error {
	l, keyCheck, err := e.ablated(ctx, "key-check")
	if err != nil {
		return err
	}
	config, length := e.records(1_000_000, leastRecords), e.scaled(time.Second/2)
	kept, _ := lab.SplitInto(rangeCounts[len(rangeCounts)-1])
	config.Within = &kept
	trace := config.Draw(2 * config.Keys)

	var all []validation
	err = l.WithCluster(ctx, 2, commitsOff, func(c lab.Cluster) error {
		return c.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) error {
			var gone view.SlotSet
			for _, count := range rangeCounts {
				owned, gaps := lab.SplitInto(count)
				if _, err := c.Migrate(ctx, "d2", new(gaps.Without(&gone))); err != nil {
					return err
				}
				gone = gaps
				if err := c.CheckHolds(ctx, "d1", &owned, config); err != nil {
					return err
				}
				v := validation{ranges: count}
				err := keyCheck.alternate(viewPairs, func(side int) error {
					result, used, err := metered(ctx, c.Nodes[1:2], func() (bench.Result, error) { return ledger.Run(ctx, trace, length) })
					v.mops[side], v.nanos[side] = append(v.mops[side], result.Mops), append(v.nanos[side], used.nanos)
					return err
				})
				if err != nil {
					return err
				}
				all = append(all, v)
				e.progress("ranges: %d, views / check: %s", count, spread(v.ratios()))
			}
			return nil
		}))
	})
	if err != nil {
		return err
	}
	s.say("Workload F with Zipf keys runs on %s with commits off, and draws only from the %s slots that the node keeps throughout. "+
		"Each row has the medians of %d alternating pairs of runs of %v, and in brackets the extreme pairs.",
		describeRecords(config), humanize.Comma(int64(kept.Len())), viewPairs, length)
	reportViews(s, all)
	return nil
}

// validation has each side's runs with one number of ranges.
type validation struct {
	ranges      int
	mops, nanos [2][]float64
}

func (v validation) ratios() (ratios []float64) {
	for pair := range viewPairs {
		ratios = append(ratios, v.mops[whole][pair]/v.mops[ablated][pair])
	}
	return ratios
}

func reportViews(s *section, all []validation) {
	t := table{{"ranges", "Mops/s with views", "with a check of each key", "views / check", "the node's ns an operation with views", "with the check", "the paper's ratio"}}
	chart := plot.Lines{
		Title: "Throughput by the number of ranges owned", X: plot.Axis{Label: "ranges", Log: true}, Y: plot.Axis{Label: "Mops/s"},
		Lines: []plot.Line{{Name: viewSides[whole]}, {Name: viewSides[ablated]}},
	}
	for _, v := range all {
		t.add(humanize.Comma(int64(v.ranges)), figure(median(v.mops[whole])), figure(median(v.mops[ablated])), spread(v.ratios()),
			figure(median(v.nanos[whole])), figure(median(v.nanos[ablated])), paperViews[v.ranges])
		chart.X.Ticks = append(chart.X.Ticks, float64(v.ranges))
		for side, runs := range v.mops {
			chart.Lines[side].Add(float64(v.ranges), median(runs))
		}
	}
	s.table(t)
	s.plot("throughput", chart.Title, chart.SVG())
}
