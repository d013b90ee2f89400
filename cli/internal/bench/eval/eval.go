package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

const (
	valueBytes  = 256
	recordBytes = bench.KeyBytes + valueBytes

	// roomyBudget holds the records of any experiment in memory, and leastBudget is the least that a node takes.
	roomyBudget = 4 << 30
	leastBudget = 128 << 20

	// However small the scale, there are so many records: enough for each slot, or more than leastBudget holds.
	leastRecords     = 100_000
	leastColdRecords = 500_000
	leastRun         = 200 * time.Millisecond
)

var (
	commitsOff    = []string{"--commit-interval", "off"}
	distributions = []bench.Distribution{bench.Zipf, bench.Uniform}
)

// eval is what all experiments share.
type eval struct {
	lab.Lab
	scale float64
	// began is when the present experiment did.
	began time.Time
}

// records returns the headline workload on so many records, at the run's scale.
func (e *eval) records(count, least uint64) bench.Config {
	return bench.Config{
		Workload: bench.F, Distribution: bench.Zipf, ValueSize: valueBytes, Sessions: 1,
		Keys: max(uint64(float64(count)*e.scale), least),
	}
}

// scaled returns the length of a run at the run's scale.
func (e *eval) scaled(d time.Duration) time.Duration {
	return max(time.Duration(float64(d)*e.scale).Round(time.Millisecond), leastRun)
}

// progress prints a line, after the time that the experiment has taken.
func (e *eval) progress(format string, args ...any) {
	fmt.Printf("  %4.0f s  %s\n", time.Since(e.began).Seconds(), fmt.Sprintf(format, args...))
}

// budgetFor returns a share of the records' keys and values, in whole MiB.
func budgetFor(c bench.Config, share float64) uint64 {
	return max(uint64(share*float64(c.Keys*recordBytes))>>20<<20, leastBudget)
}

func memoryFlags(budget uint64, more ...string) []string {
	return append([]string{"--memory", fmt.Sprint(budget)}, more...)
}

func describeRecords(c bench.Config) string {
	return fmt.Sprintf("%s records of %d bytes (%s)", humanize.Comma(int64(c.Keys)), c.ValueSize, humanize.IBytes(c.Keys*recordBytes))
}

// median returns the middle of an odd number of values.
func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// spread gives the median, and the extremes in brackets.
func spread(values []float64) string {
	return fmt.Sprintf("%s (%s to %s)", figure(median(values)), figure(slices.Min(values)), figure(slices.Max(values)))
}
