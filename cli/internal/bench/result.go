package bench

import (
	"fmt"
	"slices"
	"time"
)

// Result is what a run measured. Latencies are of a sample of operations, from
// issue to callback, so they include the wait in the session's pipeline.
type Result struct {
	Workload     Workload     `json:"workload"`
	Distribution Distribution `json:"dist"`
	Keys         uint64       `json:"keys"`
	ValueSize    int          `json:"value_size"`
	Sessions     int          `json:"sessions"`

	Operations uint64  `json:"operations"`
	Seconds    float64 `json:"seconds"`
	Mops       float64 `json:"mops"`
	// SlowestWindowMops is the rate in the worst whole 100 ms, or Mops if the run
	// was shorter than that.
	SlowestWindowMops float64 `json:"slowest_window_mops"`
	P50Micros         int64   `json:"p50_us"`
	P99Micros         int64   `json:"p99_us"`
	P999Micros        int64   `json:"p999_us"`
	Verified          bool    `json:"verified"`
}

func newResult(c *Config, drivers []*driver, elapsed time.Duration) Result {
	r := Result{
		Workload: c.Workload, Distribution: c.Distribution, Keys: c.Keys, ValueSize: c.ValueSize, Sessions: c.Sessions,
		Seconds: elapsed.Seconds(),
	}
	if elapsed <= 0 {
		return r
	}
	latencies := newHistogram()
	var issuing time.Duration // results that come after it belong to no window
	for _, d := range drivers {
		r.Operations += d.acknowledged
		latencies.Merge(d.latencies)
		issuing = max(issuing, d.stoppedAt)
	}
	windows := make([]uint64, min(issuing, c.Duration)/window)
	for i := range windows {
		for _, d := range drivers {
			windows[i] += d.windows[i]
		}
	}
	r.Mops = mops(r.Operations, elapsed)
	r.SlowestWindowMops = r.Mops
	if len(windows) > 0 {
		r.SlowestWindowMops = mops(slices.Min(windows), window)
	}
	r.P50Micros, r.P99Micros, r.P999Micros = latencies.ValueAtQuantile(50), latencies.ValueAtQuantile(99), latencies.ValueAtQuantile(99.9)
	return r
}

func mops(operations uint64, in time.Duration) float64 {
	return float64(operations) / in.Seconds() / 1e6
}

func (r Result) String() string {
	verdict := "verified"
	if !r.Verified {
		verdict = "NOT VERIFIED"
	}
	return fmt.Sprintf("%.3f Mops/s (slowest 100 ms: %.3f), latency p50 %d µs, p99 %d µs, p99.9 %d µs, %d operations, %s",
		r.Mops, r.SlowestWindowMops, r.P50Micros, r.P99Micros, r.P999Micros, r.Operations, verdict)
}
