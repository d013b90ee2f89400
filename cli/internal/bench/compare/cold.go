package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// recordBytes is what a record counts for as data: its key and its value.
func (r *rig) recordBytes() uint64 { return uint64(bench.KeyBytes + r.workload.ValueSize) }

func (r *rig) memoryFlag() string { return "--memory=" + strconv.FormatUint(r.budget, 10) }

func (r *rig) cold(ctx context.Context) error {
	reads := r.workload
	reads.Workload, reads.Distribution = bench.C, bench.Uniform
	reads.Keys = uint64(r.excess * float64(r.budget) / float64(r.recordBytes()))
	data := reads.Keys * r.recordBytes()
	r.report("data", "%s in %d records, with --memory %s", humanize.IBytes(data), reads.Keys, humanize.IBytes(r.budget))

	var ours bench.Result
	err := r.WithRemuda(ctx, []string{r.memoryFlag(), "--commit-interval", r.commits}, func(s lab.Remuda) (err error) {
		if ours, err = r.measure(ctx, "uniform reads", s, reads); err != nil {
			return err
		}
		if err := r.hotBesideCold(ctx, s, reads); err != nil {
			return err
		}
		peak, err := s.PeakResident()
		if err == nil {
			r.report("peak resident / budget", "%.2f (%s)", float64(peak)/float64(r.budget), humanize.IBytes(peak))
		}
		return err
	})
	if err != nil {
		return err
	}
	iops, err := r.fio(ctx, data)
	if err == nil {
		r.report("fio", "%.0f reads/s of 4 KiB, io_uring, depth 64", iops)
		r.report("uniform reads / fio", "%.2f", ours.Mops*1e6/iops)
	}
	return err
}

// hotBesideCold increments keys that fill a twentieth of memory: alone, and
// then while another process reads the cold ones.
func (r *rig) hotBesideCold(ctx context.Context, s lab.Remuda, cold bench.Config) error {
	hot := r.workload
	hot.FirstKey, hot.Keys = cold.Keys, max(1, r.budget/20/r.recordBytes())
	alone, err := r.measure(ctx, "hot, alone", s, hot)
	if err != nil {
		return err
	}

	// The cold run must cover the hot one, from before its start to after its end.
	const lead = 2 * time.Second
	cold.NoLoad, cold.Duration = true, hot.Duration+3*lead
	var coldResult bench.Result
	coldEnded := make(chan error, 1)
	go func() {
		var err error
		coldResult, err = s.Run(ctx, cold)
		coldEnded <- err
	}()
	time.Sleep(lead)
	beside, err := r.measure(ctx, "hot, beside cold", s, hot)
	covered := len(coldEnded) == 0
	if err := errors.Join(err, <-coldEnded); err != nil {
		return err
	}
	r.report("cold, beside hot", "%v", coldResult)
	if !covered {
		r.report("", "the cold run ended first, so the next ratios may flatter")
	}
	r.report("hot: beside / alone", "%.2f in rate, %.2f in p50, %.2f in p99", beside.Mops/alone.Mops,
		float64(beside.P50Micros)/float64(alone.P50Micros), float64(beside.P99Micros)/float64(alone.P99Micros))
	return nil
}

// fio returns the random reads a second that the server's core gets from a file.
func (r *rig) fio(ctx context.Context, fileBytes uint64) (float64, error) {
	file := filepath.Join(r.Dir, "fio")
	text, err := lab.Output(ctx, "taskset", "--cpu-list", r.ServerCPU, "fio", "--name=reads", "--filename="+file,
		fmt.Sprint("--size=", fileBytes), "--rw=randread", "--bs=4k", "--direct=1", "--ioengine=io_uring", "--iodepth=64",
		"--time_based", fmt.Sprintf("--runtime=%dms", r.workload.Duration.Milliseconds()), "--output-format=json")
	if err != nil {
		return 0, err
	}
	var report struct {
		Jobs []struct{ Read struct{ IOPS float64 } }
	}
	if err := json.Unmarshal(text, &report); err != nil || len(report.Jobs) != 1 {
		return 0, fmt.Errorf("fio printed no report: %s", lab.Tail(text))
	}
	return report.Jobs[0].Read.IOPS, os.Remove(file)
}
