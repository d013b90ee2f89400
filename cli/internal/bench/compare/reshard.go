package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/metaraft/view"
)

// tenth is the number of slots that reshard and move take from the first node.
const tenth = view.Slots / 10

func (r *rig) reshard(ctx context.Context) error {
	whole := r.workload
	whole.Duration = min(whole.Duration, time.Second) // It only gives the counters something to lose.
	fifth := whole
	fifth.Keys = max(whole.Keys/5, 1)

	ours, err := r.reshardRemuda(ctx, "Remuda", whole, tenth)
	if err != nil {
		return err
	}
	small, err := r.reshardRemuda(ctx, "Remuda, fifth of data", fifth, 5*tenth)
	if err != nil {
		return err
	}
	r.report("whole / fifth", "%.2f in time", ours.Seconds()/small.Seconds())
	theirs, err := r.reshardRedis(ctx, whole, tenth)
	if err == nil {
		r.report("Redis / Remuda", "%.2f in time", theirs.Seconds()/ours.Seconds())
	}
	return err
}

func (r *rig) reshardRemuda(ctx context.Context, label string, config bench.Config, count view.Slot) (took time.Duration, err error) {
	slots := view.SlotRange(0, count-1)
	err = r.WithCluster(ctx, 2, nil, func(c lab.Cluster) error {
		return c.Drive(ctx, config, func(b *bench.Bench) error {
			return keepsCounters(ctx, b, func() error {
				// Otherwise the checkpoint that follows a load may still be under way.
				if _, err := c.Command(ctx, "checkpoint"); err != nil {
					return err
				}
				if took, err = c.Migrate(ctx, "d2", &slots); err != nil {
					return err
				}
				return c.CheckHolds(ctx, "d2", &slots, config)
			})
		})
	})
	if err == nil {
		r.reportMove(label, config, &slots, took)
	}
	return took, err
}

// keepsCounters loads and runs a benchmark, and checks that move then changes no record.
func keepsCounters(ctx context.Context, b *bench.Bench, move func() error) error {
	if _, err := b.Run(ctx); err != nil {
		return err
	}
	before, err := b.Counters(ctx)
	if err != nil {
		return err
	}
	if err := move(); err != nil {
		return err
	}
	after, err := b.Counters(ctx)
	if err == nil && !slices.Equal(before, after) {
		err = errors.New("the counters after the move are not those from before it")
	}
	return err
}

func (r *rig) reportMove(label string, config bench.Config, slots *view.SlotSet, took time.Duration) {
	r.report(label, "%.2f s for %d of %d keys in %d slots, verified", took.Seconds(), config.KeysIn(slots), config.Keys, slots.Len())
}
