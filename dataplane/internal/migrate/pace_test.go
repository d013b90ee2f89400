package migrate

import (
	"testing"
	"time"
)

func TestOnlyABusySourceRests(t *testing.T) {
	began := reading{time.UnixMilli(1_000_000), 50}
	for name, c := range map[string]struct {
		operations  int64
		page, cores int
		want        time.Duration
	}{
		"idle":             {0, pageSize, 2, 0},
		"nearly busy":      {40_000, pageSize, 2, 0},
		"busy":             {40_001, pageSize, 2, time.Second / 80},
		"busy, many cores": {1e6, pageSize, 32, time.Second / 1280},
		"busy, a huge key": {1e6, 16 << 20, 1, mostRest},
	} {
		now := reading{began.at.Add(400 * time.Millisecond), began.operations + c.operations}
		if got := newPace(began).rest(now, c.page, c.cores); got != c.want {
			t.Errorf("%s: rests %v, want %v", name, got, c.want)
		}
	}
}

func TestOnlyABusySourceSamplesLonger(t *testing.T) {
	began := reading{time.UnixMilli(1_000_000), 50}
	for _, c := range []struct {
		operations, keys int64
		want             time.Duration
	}{{500, 1e5, 0}, {501, 1e5, 300 * time.Millisecond}, {501, 0, 0}, {501, 1e9, mostSampling}} {
		now := reading{began.at.Add(leastSampling), began.operations + c.operations}
		if got := moreSampling(began, now, c.keys); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestAStreamFollowsTheLoadWithinTwoWindows(t *testing.T) {
	now := reading{at: time.UnixMilli(1_000_000)}
	p := newPace(now)
	for _, rate := range []int64{5_000_000, 0, 2 * busyRate, busyRate / 2} {
		for elapsed := time.Millisecond; elapsed < 10*time.Second; elapsed += time.Millisecond {
			now = reading{now.at.Add(time.Millisecond), now.operations + rate/1000}
			if rests := p.rest(now, pageSize, 2) > 0; elapsed > 2*busyWindow && rests != (rate > busyRate) {
				t.Fatalf("after %v at %d operations a second, it rests: %v", elapsed, rate, rests)
			}
		}
	}
}
