package timing

import (
	"testing"
	"time"
)

func TestBucketsAreCumulativeAndIncludeTheirBound(t *testing.T) {
	var h Histogram
	for _, d := range []time.Duration{time.Millisecond, time.Millisecond + 1, time.Minute} {
		h.add(d)
	}
	s := h.Summary()
	if s.Count != 3 || s.Sum < 60.002 || s.Sum > 60.003 || s.AtMost[0.0005] != 0 || s.AtMost[0.001] != 1 || s.AtMost[10] != 2 {
		t.Errorf("got %+v", s)
	}
}

func TestSamplingTimesAFewAndAllocatesNothing(t *testing.T) {
	var h Histogram
	if n := testing.AllocsPerRun(80_000, func() { h.End(Sample()) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	// That is ten standard deviations each way.
	if n := h.Summary().Count; n < 9_000 || n > 11_000 {
		t.Errorf("%d of 80,000 were timed", n)
	}
}

func BenchmarkSample(b *testing.B) {
	var h Histogram
	for b.Loop() {
		h.End(Sample())
	}
}
