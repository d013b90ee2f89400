package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/metaraft/view"
)

// coldMove is what one move cost.
type coldMove struct {
	took time.Duration
	// diskReads and tierGets are the source's, during the move.
	diskReads, tierGets uint64
	// left is how many keys fewer it has.
	left   int64
	target lab.Figures
}

func (r *rig) indirection(ctx context.Context) error {
	// Hardly more than a load, so that the oldest records are the cold ones.
	config := r.workload
	config.Workload, config.Distribution, config.Duration = bench.C, bench.Uniform, time.Millisecond
	config.Keys = uint64(r.excess * float64(r.budget) / float64(r.recordBytes()))
	r.report("data", "%s in %d records, with --memory %s", humanize.IBytes(config.Keys*r.recordBytes()), config.Keys, humanize.IBytes(r.budget))

	without, err := r.moveCold(ctx, false, config)
	if err != nil {
		return err
	}
	with, err := r.moveCold(ctx, true, config)
	if err != nil {
		return err
	}
	r.report("without / with", "%.2f in time", without.took.Seconds()/with.took.Seconds())

	got := with.target
	if got.References == 0 {
		return errors.New("no key moved by reference: raise -excess")
	}
	cold := float64(got.References)
	r.report("cold", "%.1f%% of the moved keys went by reference (-excess sets this)", 100*cold/float64(got.Keys))
	// The second figure charges the cold keys with all overhead, that of the other records too.
	rest := got.Bytes - (got.Keys-got.References)*int64(r.recordBytes())
	r.report("bytes per cold key", "%.2f in references alone; %.2f in all that was sent, less the keys and values from memory",
		float64(got.ReferenceBytes)/cold, float64(rest)/cold)
	if with.diskReads+with.tierGets > 0 {
		return errors.New("the source read cold data during the move with the tier")
	}
	return nil
}

// moveCold loads a new cluster, moves a tenth of its slots, and reads every record.
func (r *rig) moveCold(ctx context.Context, shared bool, config bench.Config) (move coldMove, err error) {
	small, slots := *r, view.SlotRange(0, tenth-1)
	small.NodeMemory = r.budget
	err = r.WithTier(shared, func(flags []string) error {
		return small.WithCluster(ctx, 2, flags, func(c lab.Cluster) error {
			return c.Drive(ctx, config, func(b *bench.Bench) error {
				if _, err := b.Run(ctx); err != nil {
					return err
				}
				if move, err = r.watchMove(ctx, c, &slots); err != nil {
					return err
				}
				// Entries carry their counts of keys along, even one that an upsert has left short.
				if !shared {
					err = c.CheckHolds(ctx, "d2", &slots, config)
				} else if move.target.Held != move.left {
					err = fmt.Errorf("%d keys have left d1, and d2 has %d", move.left, move.target.Held)
				}
				if err != nil {
					return err
				}
				counters, err := b.Counters(ctx)
				if err == nil && slices.ContainsFunc(counters, func(n int64) bool { return n != 0 }) {
					err = errors.New("the counters after the move are not those that were loaded")
				}
				return err
			})
		})
	})
	if err == nil {
		r.reportMove(tierLabel(shared), config, &slots, move.took)
		r.report("", "sent %s; the source made %d disk reads and %d tier gets", humanize.IBytes(uint64(move.target.Bytes)), move.diskReads, move.tierGets)
	}
	return move, err
}

// watchMove moves slots from d1 to d2, which has received none before.
func (r *rig) watchMove(ctx context.Context, c lab.Cluster, slots *view.SlotSet) (move coldMove, err error) {
	// Otherwise the checkpoint that follows a load may still be under way.
	if _, err := c.Command(ctx, "checkpoint"); err != nil {
		return move, err
	}
	addr := c.Nodes[0].Addr
	before, err := r.FiguresOf(ctx, addr, "d1")
	if err != nil {
		return move, err
	}
	if move.took, err = c.Migrate(ctx, "d2", slots); err != nil {
		return move, err
	}
	after, err := r.FiguresOf(ctx, addr, "d1")
	if err != nil {
		return move, err
	}
	move.diskReads, move.tierGets = after.DiskReads-before.DiskReads, after.Tier.Gets-before.Tier.Gets
	move.left = before.Held - after.Held
	move.target, err = r.FiguresOf(ctx, addr, "d2")
	return move, err
}
