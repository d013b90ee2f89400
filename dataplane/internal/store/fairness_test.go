package store

import (
	"testing"
	"time"
)

func TestASessionThatReadsFromDiskRestsOnlyWhileOthersDoFarMore(t *testing.T) {
	start := time.UnixMilli(1_000_000)
	for name, c := range map[string]struct {
		others  int64
		elapsed time.Duration
		cores   int
		want    time.Duration
	}{
		"alone":               {0, time.Millisecond, 1, 0},
		"beside its like":     {1000, time.Millisecond, 1, 0},
		"beside a hot one":    {50_000, 10 * time.Millisecond, 1, 90 * time.Millisecond},
		"with cores to spare": {50_000, 10 * time.Millisecond, 16, 0},
		"slow anyway":         {50_000, time.Second, 1, 0},
	} {
		s := fairness{at: start, own: 7, all: 70, reads: 1000}
		if got := s.look(start.Add(c.elapsed), 1007, 1070+c.others, c.cores); got != c.want || s.reads != 0 {
			t.Errorf("%s: rests %v, want %v; %d reads are left", name, got, c.want, s.reads)
		}
	}
}
