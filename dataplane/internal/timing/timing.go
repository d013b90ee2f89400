// Package timing keeps histograms of durations, at a cost that suits the hot path.
package timing

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

// sampleOneIn keeps the clock and the shared counters away from most requests,
// which matters to clients that send one operation at a time.
const sampleOneIn = 8

var bounds = [...]time.Duration{
	10e3, 25e3, 50e3, 100e3, 250e3, 500e3,
	1e6, 2.5e6, 5e6, 10e6, 25e6, 50e6, 100e6, 250e6, 500e6,
	1e9, 2.5e9, 5e9, 10e9,
}

var origin = time.Now()

// Start is when something began, or zero if it is not being timed.
type Start time.Duration

// Now reads only the monotonic clock.
func Now() Start { return Start(max(time.Since(origin), 1)) }

// Sample returns Now for a few calls, drawn at random, and zero for the rest.
func Sample() Start {
	if rand.Uint32()%sampleOneIn != 0 {
		return 0
	}
	return Now()
}

// Elapsed returns the time since s.
func (s Start) Elapsed() time.Duration { return time.Duration(Now() - s) }

// Histogram counts durations. It is safe for concurrent use.
type Histogram struct {
	counts [len(bounds) + 1]atomic.Uint64
	sum    atomic.Int64
}

// End counts the time since start, unless that is zero.
func (h *Histogram) End(start Start) {
	if start != 0 {
		h.add(start.Elapsed())
	}
}

func (h *Histogram) add(d time.Duration) {
	i, _ := slices.BinarySearch(bounds[:], d)
	h.counts[i].Add(1)
	h.sum.Add(int64(d))
}

// Summary is a histogram at one moment, in seconds.
type Summary struct {
	Count uint64
	Sum   float64
	// AtMost gives, for each bound, how many durations did not exceed it.
	AtMost map[float64]uint64
}

// Summary returns what has been counted so far.
func (h *Histogram) Summary() Summary {
	s := Summary{Sum: time.Duration(h.sum.Load()).Seconds(), AtMost: make(map[float64]uint64, len(bounds))}
	for i := range h.counts {
		if s.Count += h.counts[i].Load(); i < len(bounds) {
			s.AtMost[bounds[i].Seconds()] = s.Count
		}
	}
	return s
}
