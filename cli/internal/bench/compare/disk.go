package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

const (
	sampleEvery = 200 * time.Millisecond
	// periods is how many lines a run's disk use is printed in.
	periods = 10
	// churnRounds is how many rounds of inserts a key lives through.
	churnRounds = 10
)

// overwrite writes the same keys again and again, and verifies each round.
func (r *rig) overwrite(ctx context.Context) error {
	c := r.workload
	c.Workload, c.Duration = bench.Insert, time.Hour
	return r.watchDisk(ctx, func(s lab.Remuda) (written, live uint64, err error) {
		_, err = s.Run(ctx, c)
		return c.Keys, c.Keys, err
	})
}

// churn inserts new keys that live for -duration, paced so that about -keys
// are alive; fewer, if the node can't keep that pace.
func (r *rig) churn(ctx context.Context) error {
	c := r.workload
	c.Workload, c.Keys, c.TTL, c.Duration = bench.Insert, max(1, c.Keys/churnRounds), c.Duration, time.Hour
	pace := time.NewTicker(c.TTL/churnRounds + 1)
	defer pace.Stop()
	var alive []time.Time // when each round began whose keys all still live
	return r.watchDisk(ctx, func(s lab.Remuda) (written, live uint64, err error) {
		<-pace.C
		alive = append(alive, time.Now())
		_, err = s.Run(ctx, c)
		c.FirstKey += c.Keys
		alive = slices.DeleteFunc(alive, func(began time.Time) bool { return time.Since(began) > c.TTL })
		return c.Keys, uint64(max(1, len(alive))) * c.Keys, err
	})
}

// watchDisk runs rounds for the long time, with commits on. For each period it
// prints the most disk used. A round returns the records it wrote, and those alive.
func (r *rig) watchDisk(ctx context.Context, round func(lab.Remuda) (written, live uint64, err error)) error {
	return r.WithRemuda(ctx, []string{r.memoryFlag()}, func(s lab.Remuda) error {
		began := time.Now()
		var written, live uint64
		for period := 1; time.Since(began) < r.long; period++ {
			peak, err := peakDiskUse(s.Server, func() error {
				for {
					more, alive, err := round(s)
					written, live = written+more*r.recordBytes(), alive*r.recordBytes()
					if err != nil || time.Since(began) >= r.long*time.Duration(period)/periods {
						return err
					}
				}
			})
			if err != nil {
				return err
			}
			r.report(fmt.Sprintf("up to %.0f s", time.Since(began).Seconds()), "written %s, live %s, on disk at most %s, disk / live %.2f, verified",
				humanize.IBytes(written), humanize.IBytes(live), humanize.IBytes(peak), float64(peak)/float64(live))
		}
		return nil
	})
}

// peakDiskUse samples disk use while work runs, and once after.
func peakDiskUse(s *lab.Server, work func() error) (peak uint64, err error) {
	ended := make(chan error, 1)
	go func() { ended <- work() }()
	for running := true; running; {
		var workErr error
		select {
		case workErr = <-ended:
			running = false
		case <-time.After(sampleEvery):
		}
		used, sampleErr := s.DiskUse()
		peak, err = max(peak, used), cmp.Or(workErr, err, sampleErr)
	}
	return peak, err
}
