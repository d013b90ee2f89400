package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// coldShare is the budget where some records are cold, as the paper's 60 GB for 80.
	coldShare = 0.75
	// scaleOutWindow is the time between two scrapes, and so that of each rate.
	scaleOutWindow = 100 * time.Millisecond
)

// moved is the tenth of the slots that goes from d1 to d2.
var moved = view.SlotRange(0, view.Slots/10-1)

// scaleOut is one of the paper's three, and what was measured in it.
type scaleOut struct {
	file, name     string
	cold, indirect bool

	timeline
	before, move, after, cleanUp interval
	received                     lab.Figures
}

func (e *eval) scaleOut(ctx context.Context, s *section) error {
	config := e.records(2_000_000, leastColdRecords)
	trace, budget := config.Draw(lapsOfKeys*config.Keys), budgetFor(config, coldShare)
	warmUp, calm := e.scaled(4*time.Second), e.scaled(3*time.Second)
	runs := []*scaleOut{
		{file: "memory", name: "all in memory"},
		{file: "indirection", name: "with indirection", cold: true, indirect: true},
		{file: "copied", name: "cold data copied", cold: true},
	}
	for _, run := range runs {
		sized := e.Lab
		if run.cold {
			sized.NodeMemory = budget
		}
		err := sized.WithTier(run.indirect, func(flags []string) error {
			return sized.WithCluster(ctx, 2, flags, func(c lab.Cluster) error {
				return c.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) error {
					_, err := ledger.During(ctx, trace, func(ctx context.Context) error { return run.conduct(ctx, c, warmUp, calm) })
					if err != nil {
						return err
					}
					e.progress("%s: moved in %.1f s, compacted in %.1f s", run.name, run.move.seconds(), run.cleanUp.seconds())
					if run.received, err = e.FiguresOf(ctx, c.Nodes[0].Addr, "d2"); err != nil {
						return err
					}
					return run.check(ctx, c)
				}))
			})
		})
		if err != nil {
			return fmt.Errorf("%s: %w", run.name, err)
		}
	}
	s.say("The source holds %s, under workload F with Zipf keys at full speed and with default commits. The budget of each node is %s, or %s "+
		"where data is cold. After %v to warm up, the run has %v before the move and as long after it. Both nodes are scraped every %v.",
		describeRecords(config), humanize.IBytes(e.NodeMemory), humanize.IBytes(budget), warmUp, calm, scaleOutWindow)
	s.table(scaleOutTable(runs))
	for _, run := range runs {
		run.plot(s)
	}
	return nil
}

func (run *scaleOut) conduct(ctx context.Context, c lab.Cluster, warmUp, calm time.Duration) (err error) {
	if err := lab.Pause(ctx, warmUp); err != nil {
		return err
	}
	run.timeline, err = record(ctx, c, scaleOutWindow, func() (err error) {
		phase := func(work func() error) (i interval) {
			if err == nil {
				i, err = timed(work)
			}
			return i
		}
		rest := func() error { return lab.Pause(ctx, calm) }
		run.before, run.move, run.after = phase(rest), phase(func() error { return moveTenth(ctx, c) }), phase(rest)
		if run.cold {
			run.cleanUp = phase(func() error {
				_, err := c.Command(ctx, "compact")
				return err
			})
		}
		return err
	})
	return err
}

func moveTenth(ctx context.Context, c lab.Cluster) error {
	_, err := c.Migrate(ctx, "d2", &moved)
	return err
}

// check shows that the run was what it is called.
func (run *scaleOut) check(ctx context.Context, c lab.Cluster) error {
	m, err := (dataplane.Credentials{}).FetchMap(ctx, c.Nodes[0].Addr)
	last := run.source[len(run.source)-1]
	switch {
	case err != nil:
		return err
	case run.target[len(run.target)-1].Operations == 0:
		return errors.New("the target served nothing")
	case run.cold != (last.Hits < last.Operations):
		return fmt.Errorf("memory served %.0f of the source's %.0f operations", last.Hits, last.Operations)
	case run.indirect != (run.received.References > 0):
		return fmt.Errorf("%d keys moved by reference", run.received.References)
	case slices.ContainsFunc(m.Logs, func(log view.Log) bool { return len(log.Dependencies) > 0 }):
		return errors.New("after the clean-up, a node still depends on another's log")
	}
	return nil
}

func scaleOutTable(runs []*scaleOut) table {
	t := table{{""}}
	for _, run := range runs {
		t[0] = append(t[0], run.name)
	}
	t[0] = append(t[0], "the paper")
	row := func(name, paper string, cell func(*scaleOut) string) {
		cells := []string{name}
		for _, run := range runs {
			cells = append(cells, cell(run))
		}
		t.add(append(cells, paper)...)
	}
	number := func(name, paper string, value func(*scaleOut) float64) {
		row(name, paper, func(r *scaleOut) string { return figure(value(r)) })
	}
	count := func(n float64) string { return humanize.Comma(int64(n)) }
	number("the move (s)", "17, 32, and 14 + 165", func(r *scaleOut) float64 { return r.move.seconds() })
	number("Mops/s before", "130 in memory", func(r *scaleOut) float64 { return r.mops(r.before) })
	number("during", "85 on the source", func(r *scaleOut) float64 { return r.mops(r.move) })
	number("in its slowest "+scaleOutWindow.String(), "80 at the lowest", func(r *scaleOut) float64 { return r.slowest(r.move, scaleOutWindow) })
	number("after", "a tenth more than before", func(r *scaleOut) float64 { return r.mops(r.after) })
	number("of that, on the target", "", func(r *scaleOut) float64 { return r.target.mops(r.after) })
	row("most requests seen pending on the target", "100 million", func(r *scaleOut) string {
		_, most := r.target.pending(interval{r.move.from, r.after.to})
		return count(most)
	})
	row("keys sent", "", func(r *scaleOut) string { return count(float64(r.received.Keys)) })
	row("of those, by reference", "", func(r *scaleOut) string { return count(float64(r.received.References)) })
	row("bytes sent", "7.44, 16.47, and from memory 5.60 GB", func(r *scaleOut) string { return humanize.IBytes(uint64(r.received.Bytes)) })
	number("the clean-up (s)", "", func(r *scaleOut) float64 {
		if !r.cold {
			return math.NaN()
		}
		return r.cleanUp.seconds()
	})
	number("Mops/s during it", "much the same with and without indirection", func(r *scaleOut) float64 { return r.mops(r.cleanUp) })
	return t
}

func (run *scaleOut) plot(s *section) {
	zero, all := run.before.from, interval{run.before.from, run.source[len(run.source)-1].At}
	band := func(name string, i interval) plot.Band {
		return plot.Band{Name: name, From: i.from.Sub(zero).Seconds(), To: i.to.Sub(zero).Seconds()}
	}
	rate := func(name string, mops func(interval) float64) plot.Line {
		return rateLine(name, mops, all, scaleOutWindow, zero)
	}
	chart := plot.Lines{
		Title: "Throughput in a scale-out, " + run.name, X: plot.Axis{Label: "time (s)"}, Y: plot.Axis{Label: "Mops/s"},
		Lines: []plot.Line{rate("total", run.mops), rate("source", run.source.mops), rate("target", run.target.mops)},
		Bands: []plot.Band{band("move", run.move)},
	}
	if run.cold {
		chart.Bands = append(chart.Bands, band("clean-up", run.cleanUp))
	}
	s.plot(run.file, chart.Title, chart.SVG())
	// The first sample lies before zero.
	chart.Title, chart.Y.Label = "Pending requests, "+run.name, "requests that wait for a record"
	chart.Lines = []plot.Line{run.source[1:].pendingLine("source", zero), run.target[1:].pendingLine("target", zero)}
	s.plot(run.file+"-pending", chart.Title, chart.SVG())
}
