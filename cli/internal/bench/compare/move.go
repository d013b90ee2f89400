package main

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/metaraft/view"
)

func (r *rig) move(ctx context.Context) error {
	before, during, err := r.moveUnder(ctx, "full load", 0)
	if err != nil {
		return err
	}
	r.report("during / before", "%.2f in throughput", during.Mops/before.Mops)

	before, during, err = r.moveUnder(ctx, "half load", before.Mops/2)
	if err != nil {
		return err
	}
	for i, p := range []bench.Period{before, during} {
		r.report("moving slots, "+[]string{"before", "during"}[i], "latency p50 %v, p99.9 %v, longest %v, of %d requests", p.P50, p.P999, p.Longest, p.Timed)
	}
	return nil
}

// moveUnder moves a tenth of a new cluster's slots under a load of mops, or with
// zero under all that it takes.
func (r *rig) moveUnder(ctx context.Context, label string, mops float64) (before, during bench.Period, err error) {
	slots := view.SlotRange(0, tenth-1)
	err = r.WithCluster(ctx, 2, nil, func(c lab.Cluster) error {
		event := bench.Event{Mops: mops, Watched: slots, Happen: func(ctx context.Context) error {
			_, err := c.Migrate(ctx, "d2", &slots)
			return err
		}}
		err := c.Drive(ctx, r.workload, func(b *bench.Bench) (err error) {
			if before, during, err = b.Across(ctx, event); err != nil {
				return err
			}
			return c.CheckHolds(ctx, "d2", &slots, r.workload)
		})
		if err != nil {
			return err
		}
		r.report(label, "%.3f Mops/s before, %.3f during a move of %.2f s, verified", before.Mops, during.Mops, during.Elapsed.Seconds())
		for i, node := range c.Nodes[1:] {
			peak, err := node.PeakResident()
			if err != nil {
				return err
			}
			r.report(fmt.Sprintf("d%d: peak / budget", i+1), "%.2f (%s)", float64(peak)/float64(r.NodeMemory), humanize.IBytes(peak))
		}
		return nil
	})
	return before, during, err
}
