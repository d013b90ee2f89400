package soak

import (
	"reflect"
	"slices"
	"testing"
	"time"
)

var testWeather = weather{length: 2 * time.Minute, gap: 3 * time.Second, longest: 12 * time.Second}

func TestASeedFixesTheSchedule(t *testing.T) {
	storm := func(seed uint64) []fault { return newDealer(seed, kinds).storm(testWeather) }
	if !reflect.DeepEqual(storm(7), storm(7)) || reflect.DeepEqual(storm(7), storm(8)) {
		t.Error("the schedule is no function of the seed")
	}
}

func TestAScheduleHasEveryKindEarlyWithinItsBoundsAndOverlapping(t *testing.T) {
	for seed := range uint64(100) {
		faults := newDealer(seed, kinds).storm(testWeather)
		for _, k := range kinds {
			if !slices.ContainsFunc(faults[:len(kinds)], func(f fault) bool { return f.kind == k }) {
				t.Errorf("seed %d: no early fault is %q", seed, k)
			}
		}
		overlaps := false
		for i, f := range faults {
			overlaps = overlaps || i > 0 && f.at < faults[i-1].at+faults[i-1].lasts
			if f.at >= testWeather.length || f.lasts <= 0 || f.lasts > testWeather.longest {
				t.Errorf("seed %d: at %v, %v", seed, f.at, f)
			}
			if partitions := f.kind == isolate || f.kind == split || f.kind == oneWay; partitions != (len(f.cuts) > 0) {
				t.Errorf("seed %d: %v", seed, f)
			}
			for _, l := range f.cuts {
				if mirrored := slices.Contains(f.cuts, link{l.to, l.from, l.dialsOnly}); mirrored == (f.kind == oneWay) {
					t.Errorf("seed %d: %v", seed, f)
				}
			}
		}
		if !overlaps {
			t.Errorf("seed %d: no faults overlap", seed)
		}
	}
}
