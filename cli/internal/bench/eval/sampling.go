package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
)

const (
	// samplingPairs is odd, so that it has a median.
	samplingPairs = 3
	// samplingWindow is short, because a step of a move takes only a few of them.
	samplingWindow = 25 * time.Millisecond
	// firstWhile is the time, from the target's first operation on, in which sampling should tell most.
	firstWhile = 250 * time.Millisecond
)

// sampledMove is one move of the sampling experiment.
type sampledMove struct {
	timeline
	move interval
	// serving is the last moment at which the target was seen to have done nothing.
	serving time.Time
}

func (e *eval) sampling(ctx context.Context, s *section) error {
	l, noSampling, err := e.ablated(ctx, "no-sampling")
	if err != nil {
		return err
	}
	config, lead := e.records(2_000_000, leastRecords), e.scaled(time.Second)
	trace := config.Draw(2 * config.Keys)
	var moves [2][]sampledMove
	err = l.WithCluster(ctx, 2, nil, func(c lab.Cluster) error {
		return c.Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) error {
			// A first move has the target touch its memory, which would count against one side.
			if _, err := thereAndBack(ctx, c, ledger, trace, lead); err != nil {
				return err
			}
			return noSampling.alternate(samplingPairs, func(side int) error {
				m, err := thereAndBack(ctx, c, ledger, trace, lead)
				moves[side] = append(moves[side], m)
				e.progress("%s: moved in %.2f s", samplingSides[side], m.move.seconds())
				return err
			})
		}))
	})
	if err != nil {
		return err
	}
	s.say("A tenth of %s moves as above, all in memory, after %v of load. It moves back between the runs, which make %d alternating pairs. "+
		"Both nodes are scraped every %v. The figures are medians, with the extremes in brackets.", describeRecords(config), lead, samplingPairs, samplingWindow)
	reportSampling(s, moves)
	return nil
}

// thereAndBack records a move under load, and undoes it without.
func thereAndBack(ctx context.Context, c lab.Cluster, ledger *bench.Ledger, trace *bench.Trace, lead time.Duration) (m sampledMove, err error) {
	_, err = ledger.During(ctx, trace, func(ctx context.Context) (err error) {
		if err := lab.Pause(ctx, lead); err != nil {
			return err
		}
		m.timeline, err = record(ctx, c, samplingWindow, func() (err error) {
			if m.move, err = timed(func() error { return moveTenth(ctx, c) }); err != nil {
				return err
			}
			return lab.Pause(ctx, firstWhile)
		})
		return err
	})
	if err != nil {
		return m, err
	}
	first := slices.IndexFunc(m.target, func(now lab.Metrics) bool { return now.Operations > m.target[0].Operations })
	if first < 0 {
		return m, errors.New("the target served nothing")
	}
	m.serving = m.target[first-1].At
	err = c.MigrateBack(ctx, "d2", &moved)
	return m, err
}

var samplingSides = [2]string{whole: "sampling", ablated: "no sampling"}

func reportSampling(s *section, moves [2][]sampledMove) {
	t := table{{"", samplingSides[whole], samplingSides[ablated], "the paper"}}
	row := func(name, paper string, value func(sampledMove) float64) {
		cells := []string{name}
		for _, side := range moves {
			var values []float64
			for _, m := range side {
				values = append(values, value(m))
			}
			cells = append(cells, spread(values))
		}
		t.add(append(cells, paper)...)
	}
	row("the target's Mops/s in its first "+firstWhile.String(), "8 at once, against 5 s later",
		func(m sampledMove) float64 { return m.target.mops(interval{m.serving, m.serving.Add(firstWhile)}) })
	row("its Mops/s during the move", "", func(m sampledMove) float64 { return m.target.mops(m.move) })
	row("its pending requests, on average", "", func(m sampledMove) float64 {
		mean, _ := m.target.pending(m.move)
		return mean
	})
	row("total Mops/s during the move", "", func(m sampledMove) float64 { return m.mops(m.move) })
	row("the move (s)", "17", func(m sampledMove) float64 { return m.move.seconds() })
	s.table(t)

	chart := plot.Lines{Title: "The target's throughput, as the mean of the runs", X: plot.Axis{Label: "time since the target began to serve (s)"}, Y: plot.Axis{Label: "Mops/s"}}
	for side, runs := range moves {
		chart.Lines = append(chart.Lines, meanTargetLine(samplingSides[side], runs))
	}
	s.plot("target", chart.Title, chart.SVG())
}

// meanTargetLine goes as far as the shortest run.
func meanTargetLine(name string, runs []sampledMove) plot.Line {
	var mean plot.Line
	for i, m := range runs {
		line := rateLine(name, m.target.mops, interval{m.serving, m.move.to.Add(firstWhile)}, 2*samplingWindow, m.serving)
		if i == 0 {
			mean = line
			continue
		}
		mean.Points = mean.Points[:min(len(mean.Points), len(line.Points))]
		for at := range mean.Points {
			mean.Points[at].Y += (line.Points[at].Y - mean.Points[at].Y) / float64(i+1)
		}
	}
	return mean
}
