package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

func (r *rig) recovery(ctx context.Context) error {
	var short, long, theirs time.Duration
	err := r.WithRemuda(ctx, nil, func(s lab.Remuda) (err error) {
		if short, err = r.crashAfter(ctx, "Remuda, short run", s, r.workload, nil); err != nil {
			return err
		}
		c := r.workload
		c.Duration, c.NoLoad = r.long, true
		long, err = r.crashAfter(ctx, "Remuda, long run", s, c, nil)
		return err
	})
	if err != nil {
		return err
	}
	return r.WithRedis(ctx, nil, func(s lab.Redis) (err error) {
		if theirs, err = r.crashAfter(ctx, "Redis", s, r.workload, func() error { return s.Do(ctx, "SAVE") }); err == nil {
			r.report("Remuda / Redis", "%.2f after the short run, %.2f after the long", short.Seconds()/theirs.Seconds(), long.Seconds()/theirs.Seconds())
		}
		return err
	})
}

// crashAfter runs a workload, saves if the store needs that, and kills it. It
// returns the time from the next start to the first record read, and checks
// that every counter has come back.
func (r *rig) crashAfter(ctx context.Context, label string, s store, c bench.Config, save func() error) (time.Duration, error) {
	if _, err := r.measure(ctx, label, s, c); err != nil {
		return 0, err
	}
	before, err := s.Counters(ctx, c)
	if err == nil && save != nil {
		err = save()
	}
	if err != nil {
		return 0, err
	}
	s.Kill()

	one := c
	one.Keys = 1
	began := time.Now()
	if err := s.Start(ctx); err != nil {
		return 0, err
	}
	if _, err := s.Counters(ctx, one); err != nil {
		return 0, err
	}
	took := time.Since(began)

	after, err := s.Counters(ctx, c)
	if err != nil {
		return 0, err
	}
	if !slices.Equal(before, after) {
		return 0, errors.New("the counters after the restart are not those from before it")
	}
	r.report("", "serves %.2f s after a start that follows kill -9, verified", took.Seconds())
	return took, nil
}
