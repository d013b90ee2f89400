package main

import (
	"context"
	"slices"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	rangeCount = 4096
	// rangePairs is odd, so that it has a median.
	rangePairs = 15
)

// ranges drives one node on the same keys throughout, while the slots between
// theirs leave and return. Two nodes, or two sets of hot keys, would differ by
// more than what is to be measured.
func (r *rig) ranges(ctx context.Context) error {
	const scattered, whole = 0, 1
	kept, gaps := lab.SplitInto(rangeCount)
	owned := [2]view.SlotSet{scattered: kept, whole: view.SlotRange(0, view.Slots-1)}
	config := r.workload
	config.Within = &kept
	trace := config.Draw(2 * config.Keys)

	ratios := make([]float64, rangePairs)
	err := r.WithCluster(ctx, 2, []string{"--commit-interval", r.commits}, func(c lab.Cluster) error {
		run := func(ledger *bench.Ledger, side int) (mops float64, err error) {
			if err := c.CheckHolds(ctx, "d1", &owned[side], config); err != nil {
				return 0, err
			}
			// The first run takes the brunt of what a move leaves to do.
			for range 2 {
				result, err := ledger.Run(ctx, trace, config.Duration)
				if mops = result.Mops; err != nil {
					return 0, err
				}
			}
			return mops, nil
		}
		return c.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) (err error) {
			// Each pair starts on the side where the last one ended, so drift favours neither.
			side := whole
			for pair := range ratios {
				var mops [2]float64
				if mops[side], err = run(ledger, side); err != nil {
					return err
				}
				if side = 1 - side; side == scattered {
					_, err = c.Migrate(ctx, "d2", &gaps)
				} else {
					err = c.MigrateBack(ctx, "d2", &gaps)
				}
				if err != nil {
					return err
				}
				if mops[side], err = run(ledger, side); err != nil {
					return err
				}
				ratios[pair] = mops[scattered] / mops[whole]
				r.report("4,096 ranges, and one", "%.2f and %.2f Mops/s", mops[scattered], mops[whole])
			}
			return nil
		}))
	})
	if err != nil {
		return err
	}
	slices.Sort(ratios)
	r.report("scattered / one", "%.3f in the median pair, from %.3f to %.3f, verified", ratios[rangePairs/2], ratios[0], ratios[rangePairs-1])
	return nil
}
