package main

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

const (
	// requestsCommits is the default with S3, where requests cost money.
	requestsCommits = time.Second
	lightMops       = 0.001
	lightKeys       = 10_000
)

// requests counts one data node's, over -long for each load.
func (r *rig) requests(ctx context.Context) error {
	return r.WithTier(r.shared == "", func(flags []string) error {
		if r.shared != "" {
			flags = []string{"--shared", r.shared}
		}
		return r.WithRemuda(ctx, append(flags, "--commit-interval", requestsCommits.String()), func(s lab.Remuda) error {
			light := r.workload
			light.Keys = min(light.Keys, lightKeys)
			if err := r.countRequestsUnder(ctx, s, "light load", light, lightMops); err != nil {
				return err
			}
			// Idle comes second, so that the node holds data. Its last session has yet to be committed as ended.
			if err := lab.Pause(ctx, 3*requestsCommits); err != nil {
				return err
			}
			if err := r.countRequests(ctx, s, "idle"); err != nil {
				return err
			}
			return r.countRequestsUnder(ctx, s, "headline load", r.workload, 0)
		})
	})
}

// countRequestsUnder counts at a load of mops, or with zero at all that the node
// takes. Loading and verifying are left out.
func (r *rig) countRequestsUnder(ctx context.Context, s lab.Remuda, label string, config bench.Config, mops float64) error {
	event := bench.Event{Mops: mops, Happen: func(ctx context.Context) error { return r.countRequests(ctx, s, label) }}
	return s.Drive(ctx, config, func(b *bench.Bench) error {
		_, during, err := b.Across(ctx, event)
		if err == nil {
			r.report("", "at %s increments a second, verified", humanize.Comma(int64(during.Mops*1e6)))
		}
		return err
	})
}

func (r *rig) countRequests(ctx context.Context, s lab.Remuda, label string) error {
	before, err := r.FiguresOf(ctx, s.Addr, "d1")
	if err != nil {
		return err
	}
	began := time.Now()
	if err := lab.Pause(ctx, r.long); err != nil {
		return err
	}
	after, err := r.FiguresOf(ctx, s.Addr, "d1")
	if err != nil {
		return err
	}
	took, from, to := time.Since(began), before.Tier, after.Tier
	hourly := func(count uint64) uint64 { return uint64(float64(count) / took.Hours()) }
	r.report(label, "per hour, from %.0f s: %d puts, %d gets, %d lists, %d deletes, of which %d failed; %s up, %s down", took.Seconds(),
		hourly(to.Puts-from.Puts), hourly(to.Gets-from.Gets), hourly(to.Lists-from.Lists), hourly(to.Deletes-from.Deletes),
		hourly(to.Failures-from.Failures), humanize.IBytes(hourly(to.BytesOut-from.BytesOut)), humanize.IBytes(hourly(to.BytesIn-from.BytesIn)))
	return nil
}
