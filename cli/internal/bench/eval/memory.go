package main

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
)

// budgetShares are of the keys and values. The first leaves room for the index and the buffers too.
var budgetShares = []float64{1.5, 1, 0.75, 0.5, 0.25}

// paperMemory is by the same shares of the paper's 80 GB, which count the log alone.
var paperMemory = map[float64]string{1: "uniform starts to fall", 0.5: "Zipf starts to fall at 0.63", 0.25: "Zipf 3.5, uniform 0.146"}

// lapsOfKeys makes a trace so long that, where records are cold, no run comes round it.
const lapsOfKeys = 16

func (e *eval) memory(ctx context.Context, s *section) error {
	config, length := e.records(2_000_000, leastColdRecords), e.scaled(2*time.Second)
	// Uniform keys come first: any records in memory serve them as well as any others.
	warmUps := []time.Duration{e.scaled(time.Second / 2), e.scaled(4 * time.Second)}
	var traces []*bench.Trace
	var speeds, hits []plot.Line
	for _, config.Distribution = range []bench.Distribution{bench.Uniform, bench.Zipf} {
		line := plot.Line{Name: distributionNames[config.Distribution]}
		traces, speeds, hits = append(traces, config.Draw(lapsOfKeys*config.Keys)), append(speeds, line), append(hits, line)
	}
	t := table{{"`--memory`", "as a share of the data", "uniform: Mops/s", "hit rate", "Zipf: Mops/s", "hit rate", "its slowest 100ms", "peak resident", "the paper"}}
	for _, share := range budgetShares {
		budget := budgetFor(config, share)
		cells := []string{humanize.IBytes(budget), fmt.Sprintf("%.2f", float64(budget)/float64(config.Keys*recordBytes))}
		err := e.WithRemuda(ctx, memoryFlags(budget, commitsOff...), func(r lab.Remuda) error {
			return r.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) error {
				var slowest float64
				for i, trace := range traces {
					if _, err := ledger.Run(ctx, trace, warmUps[i]); err != nil {
						return err
					}
					result, used, err := metered(ctx, []*lab.Server{r.Server}, func() (bench.Result, error) { return ledger.Run(ctx, trace, length) })
					if err != nil {
						return err
					}
					percent := 100 * used.hits / float64(result.Operations)
					speeds[i].Add(float64(budget>>20), result.Mops)
					hits[i].Add(float64(budget>>20), percent)
					cells, slowest = append(cells, figure(result.Mops), fmt.Sprintf("%.1f%%", percent)), result.SlowestWindowMops
				}
				peak, err := r.PeakResident()
				t.add(append(cells, figure(slowest), humanize.IBytes(peak), paperMemory[share])...)
				e.progress("%v", cells)
				return err
			}))
		})
		if err != nil {
			return err
		}
	}
	s.say("For each budget a new node with commits off loads %s. Workload F then runs for %v, after %v to warm up with uniform keys and %v with Zipf.",
		describeRecords(config), length, warmUps[0], warmUps[1])
	s.table(t)
	x := plot.Axis{Label: "memory budget (MiB), for " + humanize.IBytes(config.Keys*recordBytes) + " of keys and values"}
	speed := plot.Lines{Title: "Throughput by memory budget", X: x, Y: plot.Axis{Label: "Mops/s", Log: true}, Lines: speeds}
	s.plot("throughput", speed.Title, speed.SVG())
	hit := plot.Lines{Title: "Hit rate by memory budget", X: x, Y: plot.Axis{Label: "operations served from memory (%)"}, Lines: hits}
	s.plot("hits", hit.Title, hit.SVG())
	return nil
}
