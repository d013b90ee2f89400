package main

import (
	"context"
	"slices"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// tierPairs is odd, so that it has a median.
const tierPairs = 3

func tierLabel(shared bool) string {
	if shared {
		return "with the tier"
	}
	return "without"
}

// tier has default commits on both sides, since a tier needs them. It swaps the
// order within each pair of runs, so that drift favours neither side.
func (r *rig) tier(ctx context.Context) error {
	ratios := make([]float64, tierPairs)
	for pair := range ratios {
		mops := map[bool]float64{}
		for _, shared := range []bool{pair%2 == 0, pair%2 != 0} {
			err := r.WithTier(shared, func(flags []string) error {
				return r.WithRemuda(ctx, flags, func(s lab.Remuda) error {
					result, err := r.measure(ctx, tierLabel(shared), s, r.workload)
					mops[shared] = result.Mops
					return err
				})
			})
			if err != nil {
				return err
			}
		}
		ratios[pair] = mops[true] / mops[false]
	}
	slices.Sort(ratios)
	r.report("with / without", "%.2f in the median pair, from %.2f to %.2f", ratios[tierPairs/2], ratios[0], ratios[tierPairs-1])
	return nil
}
