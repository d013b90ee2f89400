package epoch

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

func TestAnActionWaitsOnlyForThoseWhoWereInside(t *testing.T) {
	table := New(3)
	early, late := table.Guard(0), table.Guard(1)
	var ran []string
	expect := func(want ...string) {
		t.Helper()
		if !slices.Equal(ran, want) {
			t.Fatalf("%v have run, want %v", ran, want)
		}
	}
	early.Enter()
	table.Trigger(func() { ran = append(ran, "first") })
	late.Enter()
	table.Trigger(func() { ran = append(ran, "second") })
	expect()
	early.Exit()
	expect("first")
	early.Enter()
	late.Exit()
	expect("first", "second")
	early.Exit()
	table.Trigger(func() { ran = append(ran, "idle") })
	expect("first", "second", "idle")
}

func TestNoWorkerHoldsWhatWasReplacedBeforeAWait(t *testing.T) {
	const workers = 3
	table := New(workers)
	var current atomic.Pointer[atomic.Bool] // to whether it has been freed
	current.Store(new(atomic.Bool))
	var stop atomic.Bool
	var group sync.WaitGroup
	for i := range workers {
		group.Go(func() {
			for guard := table.Guard(i); !stop.Load(); guard.Exit() {
				guard.Enter()
				freed := current.Load()
				if runtime.Gosched(); freed.Load() {
					t.Error("it was freed while in use")
				}
			}
		})
	}
	for range 3000 {
		old := current.Swap(new(atomic.Bool))
		table.Wait()
		old.Store(true)
	}
	stop.Store(true)
	group.Wait()
}
