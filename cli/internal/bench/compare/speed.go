package main

import (
	"context"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// store is a running server of either kind.
type store interface {
	// Run runs a workload; one that is not verified is an error.
	Run(context.Context, bench.Config) (bench.Result, error)
	Counters(context.Context, bench.Config) ([]int64, error)
	Start(context.Context) error
	Kill()
}

func (r *rig) headline(ctx context.Context) error {
	return r.race(ctx, r.workload, []string{"--commit-interval", r.commits}, nil)
}

func (r *rig) insert(ctx context.Context) error {
	c := r.workload
	c.Workload, c.Duration = bench.Insert, time.Hour // both sides insert every record
	return r.race(ctx, c, []string{"--commit-interval", r.commits}, nil)
}

func (r *rig) durable(ctx context.Context) error {
	// Without rewrites of its log, which would share its core, Redis is at its best.
	redisFlags := []string{"--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "0"}
	return r.race(ctx, r.workload, []string{"--ack", "durable"}, redisFlags)
}

// race runs one workload on Remuda, and then on Redis.
func (r *rig) race(ctx context.Context, c bench.Config, remudaFlags, redisFlags []string) error {
	var ours, theirs bench.Result
	err := r.WithRemuda(ctx, remudaFlags, func(s lab.Remuda) (err error) {
		ours, err = r.measure(ctx, "Remuda", s, c)
		return err
	})
	if err != nil {
		return err
	}
	return r.WithRedis(ctx, redisFlags, func(s lab.Redis) (err error) {
		if theirs, err = r.measure(ctx, "Redis", s, c); err == nil {
			r.report("Remuda / Redis", "%.2f", ours.Mops/theirs.Mops)
		}
		return err
	})
}

func (r *rig) hashTag(ctx context.Context) error {
	var mops []float64
	for i, label := range []string{"plain", "one tag"} {
		c := r.workload
		c.HashTag = i == 1
		err := r.WithRemuda(ctx, []string{"--commit-interval", r.commits}, func(s lab.Remuda) error {
			result, err := r.measure(ctx, label, s, c)
			mops = append(mops, result.Mops)
			return err
		})
		if err != nil {
			return err
		}
	}
	r.report("one tag / plain", "%.2f", mops[1]/mops[0])
	return nil
}

// measure runs a workload and reports its result.
func (r *rig) measure(ctx context.Context, label string, s store, c bench.Config) (bench.Result, error) {
	result, err := s.Run(ctx, c)
	if err == nil {
		r.report(label, "%v", result)
	}
	return result, err
}
