package bench

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func drawFor(l *Ledger, workload Workload) *Trace {
	c := l.Config
	c.Workload = workload
	return c.Draw(0)
}

func TestLedgerCatchesAFaultInAnEarlierRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for applied, want := range []error{ErrNotVerified, nil, ErrNotVerified} {
			b, store := newBench(F)
			l, loaded, err := b.Load(t.Context())
			if err != nil || loaded.Operations != testKeys {
				t.Fatal(loaded, err)
			}
			for _, workload := range []Workload{A, F, C, F} {
				if faulty := store.operations + 100; workload == F && l.Workload == A {
					store.times = func(n int) int {
						if n == faulty {
							return applied
						}
						return 1
					}
				}
				if _, err := l.Run(t.Context(), drawFor(l, workload), b.Duration); err != nil {
					t.Fatal(err)
				}
			}
			if err := l.Verify(t.Context()); !errors.Is(err, want) {
				t.Errorf("an increment was applied %d times: %v", applied, err)
			}
		}
	})
}

func TestRunLastsAsLongAsTheWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := newBench(F)
		l, _, _ := b.Load(t.Context())
		failure := errors.New("the work failed")
		result, err := l.During(t.Context(), drawFor(l, F), func(context.Context) error {
			time.Sleep(50 * time.Millisecond)
			return failure
		})
		if !errors.Is(err, failure) || result.Seconds < 0.05 || result.Seconds > 0.06 || l.Verify(t.Context()) != nil {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}

func TestBatchesCountAStallAgainstAllThatFellDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The store takes 10 µs an operation, so at twice that rate the queue grows throughout.
		plan := Batches{Operations: 2, Mops: 0.2, Duration: 10 * time.Millisecond}
		b, _ := newBench(F)
		b.Sessions = 1
		l, _, _ := b.Load(t.Context())
		p, err := l.RunBatches(t.Context(), drawFor(l, F), plan)
		if err != nil || p.Timed != 2000/timedEvery+1 || p.Longest.Round(time.Millisecond) != plan.Duration || p.P50.Round(time.Millisecond) != plan.Duration/2 {
			t.Errorf("got %+v, %v", p, err)
		}
		if err := l.Verify(t.Context()); err != nil {
			t.Error(err)
		}
	})
}
