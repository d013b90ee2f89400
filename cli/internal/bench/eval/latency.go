package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// commonMops is a rate that every store can take.
	commonMops = 0.1
	// operationBytes is how much of a client's batch an increment counts for.
	operationBytes = 16
)

var (
	batchSizes   = []int{256, 1 << 10, 8 << 10, 32 << 10, 128 << 10}
	paperLatency = map[int]string{1 << 10: "19 Mops/s, p50 0.212", 32 << 10: "130 Mops/s, p50 1.3"}
)

// batchRuns is what one store does with batches of one size.
type batchRuns struct{ peak, common, half bench.Period }

// batchSeries has a store's runs for each of batchSizes.
type batchSeries struct {
	name string
	runs []batchRuns
}

func (e *eval) latency(ctx context.Context, s *section) error {
	config, length := e.records(1_000_000, leastRecords), e.scaled(time.Second)
	trace := config.Draw(2 * config.Keys)
	series := []batchSeries{{name: "commits off"}, {name: "commits on"}, {name: "Redis"}}
	measure := func(ledger *bench.Ledger, into *batchSeries, size int) error {
		runs, err := runBatches(ctx, ledger, trace, bench.Batches{Operations: size / operationBytes, Duration: length})
		into.runs = append(into.runs, runs)
		e.progress("%s, %d bytes: peak %.3f Mops/s, p50 %v at half of it", into.name, size, runs.peak.Mops, runs.half.P50)
		return err
	}
	for i, flags := range [][]string{commitsOff, nil} {
		err := e.WithRemuda(ctx, memoryFlags(roomyBudget, flags...), func(r lab.Remuda) error {
			return r.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) (err error) {
				plain := ledger.NewSession
				for at := 0; at < len(batchSizes) && err == nil; at++ {
					// The client must not join batches that wait for its window.
					err = r.Drive(ctx, config, func(sized *bench.Bench) error {
						ledger.NewSession = sized.NewSession
						return measure(ledger, &series[i], batchSizes[at])
					}, client.WithBatchBytes(batchSizes[at]))
				}
				ledger.NewSession = plain
				return err
			}))
		})
		if err != nil {
			return err
		}
	}
	err := e.WithRedis(ctx, nil, func(r lab.Redis) error {
		return bench.Verified(ctx, func(ledger *bench.Ledger) (err error) {
			for at := 0; at < len(batchSizes) && err == nil; at++ {
				err = measure(ledger, &series[2], batchSizes[at])
			}
			return err
		})(r.Bench(config))
	})
	if err != nil {
		return err
	}
	s.say("Workload F with Zipf keys runs on %s, since the size is not the point. Each figure is from a run of %v. Latencies are in ms.",
		describeRecords(config), length)
	reportLatency(s, series)
	return nil
}

func runBatches(ctx context.Context, ledger *bench.Ledger, trace *bench.Trace, plan bench.Batches) (runs batchRuns, err error) {
	at := func(mops float64) (p bench.Period) {
		if plan.Mops = mops; err == nil {
			p, err = ledger.RunBatches(ctx, trace, plan)
		}
		return p
	}
	runs.common, runs.peak = at(commonMops), at(0)
	runs.half = at(runs.peak.Mops / 2)
	return runs, err
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }

func reportLatency(s *section, series []batchSeries) {
	atCommon := "at " + humanize.Ftoa(commonMops) + " Mops/s"
	t := table{{"store", "batch", "increments in it", atCommon + ": p50", "p99", "p99.9", "peak Mops/s", "at half the peak: p50", "p99", "p99.9", "the paper, at its peak"}}
	x := plot.Axis{Label: "increments in a batch", Log: true}
	for _, size := range batchSizes {
		x.Ticks = append(x.Ticks, float64(size/operationBytes))
	}
	y := plot.Axis{Label: "latency (ms)", Log: true}
	peaks := plot.Lines{Title: "Peak throughput by batch size", X: x, Y: plot.Axis{Label: "Mops/s"}}
	common := plot.Lines{Title: "Latency " + atCommon + ", with commits off and on", X: x, Y: y}
	half := plot.Lines{Title: "Latency at half the peak throughput, with commits off and on", X: x, Y: y}
	for n, store := range series {
		peak := plot.Line{Name: store.name}
		var commonRuns, halfRuns []bench.Period
		for i, r := range store.runs {
			batch, paper := humanize.IBytes(uint64(batchSizes[i])), ""
			if n == 0 {
				paper = paperLatency[batchSizes[i]]
			}
			t.add(slices.Concat([]string{store.name, batch, humanize.Comma(int64(x.Ticks[i]))},
				percentiles(r.common), []string{figure(r.peak.Mops)}, percentiles(r.half), []string{paper})...)
			peak.Add(x.Ticks[i], r.peak.Mops)
			commonRuns, halfRuns = append(commonRuns, r.common), append(halfRuns, r.half)
		}
		peaks.Lines = append(peaks.Lines, peak)
		addLatencies(&common, store.name, commonRuns)
		addLatencies(&half, store.name, halfRuns)
	}
	s.table(t)
	s.plot("common", common.Title, common.SVG())
	s.plot("half", half.Title, half.SVG())
	s.plot("peak", peaks.Title, peaks.SVG())
}

func percentiles(p bench.Period) []string {
	return []string{figure(milliseconds(p.P50)), figure(milliseconds(p.P99)), figure(milliseconds(p.P999))}
}

// addLatencies takes a run for each tick of the chart's horizontal axis.
func addLatencies(chart *plot.Lines, name string, runs []bench.Period) {
	name = strings.TrimPrefix(name, "commits ")
	p50, p99 := plot.Line{Name: name + ", p50"}, plot.Line{Name: name + ", p99"}
	for i, p := range runs {
		p50.Add(chart.X.Ticks[i], milliseconds(p.P50))
		p99.Add(chart.X.Ticks[i], milliseconds(p.P99))
	}
	chart.Lines = append(chart.Lines, p50, p99)
}
