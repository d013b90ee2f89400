package main

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
)

// track is one node's metrics over time.
type track []lab.Metrics

// timeline is what the two sides of a move counted.
type timeline struct{ source, target track }

// interval is a stretch of a timeline.
type interval struct{ from, to time.Time }

func (i interval) seconds() float64 { return i.to.Sub(i.from).Seconds() }

func timed(work func() error) (interval, error) {
	from := time.Now()
	err := work()
	return interval{from, time.Now()}, err
}

// record scrapes d1 and d2 from before work until after it.
func record(ctx context.Context, c lab.Cluster, every time.Duration, work func() error) (t timeline, err error) {
	look := func() {
		now, failure := scrape(ctx, c.Nodes[1:])
		t.source, t.target, err = append(t.source, now[0]), append(t.target, now[1]), cmp.Or(err, failure)
	}
	look()
	worked, tick := make(chan error), time.Tick(every)
	go func() { worked <- work() }()
	for {
		select {
		case <-tick:
			look()
		case failure := <-worked:
			look()
			return t, cmp.Or(failure, err)
		}
	}
}

// operations returns the count at any moment, by a straight line between the samples around it.
func (t track) operations(at time.Time) float64 {
	i, _ := slices.BinarySearchFunc(t, at, func(m lab.Metrics, at time.Time) int { return m.At.Compare(at) })
	if i == 0 || i == len(t) {
		return t[min(i, len(t)-1)].Operations
	}
	earlier, later := t[i-1], t[i]
	return earlier.Operations + (later.Operations-earlier.Operations)*at.Sub(earlier.At).Seconds()/later.At.Sub(earlier.At).Seconds()
}

func (t track) mops(i interval) float64 {
	return (t.operations(i.to) - t.operations(i.from)) / i.seconds() / 1e6
}

func (t timeline) mops(i interval) float64 { return t.source.mops(i) + t.target.mops(i) }

// slowest returns the least total rate in any whole window of an interval, or in all of a shorter one.
func (t timeline) slowest(i interval, window time.Duration) float64 {
	least := t.mops(i)
	for w := range i.windows(window) {
		least = min(least, t.mops(w))
	}
	return least
}

// windows yields the whole ones that an interval holds.
func (i interval) windows(length time.Duration) iter.Seq[interval] {
	return func(yield func(interval) bool) {
		for w := (interval{i.from, i.from.Add(length)}); !w.to.After(i.to) && yield(w); {
			w = interval{w.to, w.to.Add(length)}
		}
	}
}

// pending returns the mean and the most of the samples in an interval, or NaN without any.
func (t track) pending(i interval) (mean, most float64) {
	var sum, count float64
	for _, m := range t {
		if !m.At.Before(i.from) && !m.At.After(i.to) {
			sum, count, most = sum+m.Pending, count+1, max(most, m.Pending)
		}
	}
	if count == 0 {
		return math.NaN(), math.NaN()
	}
	return sum / count, most
}

// rateLine has a point for each window, at its seconds since zero.
func rateLine(name string, mops func(interval) float64, over interval, window time.Duration, zero time.Time) plot.Line {
	line := plot.Line{Name: name}
	for w := range over.windows(window) {
		line.Add((w.from.Sub(zero) + window/2).Seconds(), mops(w))
	}
	return line
}

func (t track) pendingLine(name string, zero time.Time) plot.Line {
	line := plot.Line{Name: name}
	for _, m := range t {
		line.Add(m.At.Sub(zero).Seconds(), m.Pending)
	}
	return line
}
