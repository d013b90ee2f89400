package main

import (
	"context"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
)

const (
	// requestsCommits is the default with S3, where requests cost money.
	requestsCommits = time.Second
	lightMops       = 0.001
	lightKeys       = 10_000
)

// requests counts one data node's, over -long for each load.
func (r *rig) requests(ctx context.Context) error {
	return r.withTier(r.shared == "", func(flags []string) error {
		if r.shared != "" {
			flags = []string{"--shared", r.shared}
		}
		return r.withRemuda(ctx, append(flags, "--commit-interval", requestsCommits.String()), func(s remuda) error {
			light := r.workload
			light.Keys = min(light.Keys, lightKeys)
			if err := s.countRequestsUnder(ctx, "light load", light, lightMops); err != nil {
				return err
			}
			// Idle comes second, so that the node holds data. Its last session has yet to be committed as ended.
			if err := pause(ctx, 3*requestsCommits); err != nil {
				return err
			}
			if err := s.countRequests(ctx, "idle"); err != nil {
				return err
			}
			return s.countRequestsUnder(ctx, "headline load", r.workload, 0)
		})
	})
}

// countRequestsUnder counts at a load of mops, or with zero at all that the node
// takes. Loading and verifying are left out.
func (r remuda) countRequestsUnder(ctx context.Context, label string, config bench.Config, mops float64) error {
	event := bench.Event{Mops: mops, Happen: func(ctx context.Context) error { return r.countRequests(ctx, label) }}
	return cluster{rig: r.rig, nodes: []*server{r.server}}.drive(ctx, config, func(b *bench.Bench) error {
		_, during, err := b.Across(ctx, event)
		if err == nil {
			r.rig.report("", "at %s increments a second, verified", humanize.Comma(int64(during.Mops*1e6)))
		}
		return err
	})
}

func (r remuda) countRequests(ctx context.Context, label string) error {
	before, err := r.rig.figuresOf(ctx, r.addr, "d1")
	if err != nil {
		return err
	}
	began := time.Now()
	if err := pause(ctx, r.rig.long); err != nil {
		return err
	}
	after, err := r.rig.figuresOf(ctx, r.addr, "d1")
	if err != nil {
		return err
	}
	took, from, to := time.Since(began), before.Tier, after.Tier
	hourly := func(count uint64) uint64 { return uint64(float64(count) / took.Hours()) }
	r.rig.report(label, "per hour, from %.0f s: %d puts, %d gets, %d lists, %d deletes, of which %d failed; %s up, %s down", took.Seconds(),
		hourly(to.Puts-from.Puts), hourly(to.Gets-from.Gets), hourly(to.Lists-from.Lists), hourly(to.Deletes-from.Deletes),
		hourly(to.Failures-from.Failures), humanize.IBytes(hourly(to.BytesOut-from.BytesOut)), humanize.IBytes(hourly(to.BytesIn-from.BytesIn)))
	return nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
