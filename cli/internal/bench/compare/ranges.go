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
	rangePairs = 5
)

// holding is a node's slots, and what a run on them is called.
type holding struct {
	node, label string
	slots       view.SlotSet
}

// ranges gives two nodes of one cluster as many slots each, and drives one at a time.
func (r *rig) ranges(ctx context.Context) error {
	holdings := [2]holding{
		{node: "d2", label: "4,096 ranges"},
		{node: "d3", label: "one range", slots: view.SlotRange(2*rangeCount, 3*rangeCount-1)},
	}
	for i := range view.Slot(rangeCount) {
		holdings[0].slots.Add(2 * i)
	}
	return r.WithCluster(ctx, 3, nil, func(c lab.Cluster) error {
		for i := range holdings {
			if _, err := c.Migrate(ctx, holdings[i].node, &holdings[i].slots); err != nil {
				return err
			}
		}
		return c.Drive(ctx, r.workload, func(b *bench.Bench) error {
			// This run loads, and takes the brunt of the checkpoints that follow.
			if _, err := b.Run(ctx); err != nil {
				return err
			}
			for i := range holdings {
				if err := c.CheckHolds(ctx, holdings[i].node, &holdings[i].slots, r.workload); err != nil {
					return err
				}
			}
			return r.alternate(ctx, b, &holdings)
		})
	})
}

// alternate swaps the order within each pair of runs, so that drift favours neither side.
func (r *rig) alternate(ctx context.Context, b *bench.Bench, holdings *[2]holding) error {
	ratios := make([]float64, rangePairs)
	for pair := range ratios {
		var mops [2]float64
		for turn := range holdings {
			i := (pair + turn) % 2
			b.NoLoad, b.Within = true, &holdings[i].slots
			result, err := b.Run(ctx)
			if err != nil {
				return err
			}
			r.report(holdings[i].label, "%v", result)
			mops[i] = result.Mops
		}
		ratios[pair] = mops[0] / mops[1]
	}
	slices.Sort(ratios)
	r.report("scattered / one", "%.3f in the median pair, from %.3f to %.3f", ratios[rangePairs/2], ratios[0], ratios[rangePairs-1])
	return nil
}
