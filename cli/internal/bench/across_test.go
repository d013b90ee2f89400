package bench

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

func (*fakeStore) Send() {}

func TestStallCountsAgainstEveryOperationThatFellDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const stall, rate = 300 * time.Millisecond, 0.05
		b, store := newBench(F)
		b.Sessions, b.Duration = 1, 2*time.Second // more than one lap of the trace
		var stalling atomic.Bool
		store.times = func(int) int {
			if stalling.Swap(false) {
				time.Sleep(stall)
			}
			return 1
		}
		before, during, err := b.Across(t.Context(), Event{Mops: rate, Watched: view.SlotRange(0, view.Slots/2), Happen: func(context.Context) error {
			stalling.Store(true)
			time.Sleep(stall)
			return nil
		}})
		offered := int64(rate * 1e6 * b.Duration.Seconds())
		if err != nil || math.Abs(before.Mops-rate) > 0.001 || before.Longest > 5*time.Millisecond || before.Timed < offered/4 || before.Timed > offered*3/4 {
			t.Errorf("before: %+v, %v", before, err)
		}
		if during.Longest < stall || during.P50 < stall/2 {
			t.Errorf("during: %+v", during)
		}
	})
}

func TestIncrementLostDuringAnEventIsCaught(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, store := newBench(F)
		b.Sessions = 1
		var losing atomic.Bool
		store.times = func(int) int {
			if losing.Swap(false) {
				return 0
			}
			return 1
		}
		_, _, err := b.Across(t.Context(), Event{Happen: func(context.Context) error {
			losing.Store(true)
			time.Sleep(time.Millisecond)
			return nil
		}})
		if !errors.Is(err, ErrNotVerified) {
			t.Errorf("got %v", err)
		}
	})
}

func TestTraceStaysWithinItsSlots(t *testing.T) {
	b, _ := newBench(F)
	b.Within = new(view.SlotRange(8192, 12287))
	r, drawn := newRecords(&b.Config), map[step]bool{}
	for _, s := range drawTrace(&b.Config) {
		if drawn[s] = true; !b.Within.Has(view.SlotOf(r.keyOf(s.index()))) {
			t.Fatalf("key %d lies outside", s)
		}
	}
	if want := b.KeysIn(b.Within); int64(len(drawn)) != want {
		t.Errorf("%d of %d keys were drawn", len(drawn), want)
	}
}
