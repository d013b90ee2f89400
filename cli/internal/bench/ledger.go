package bench

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// Trace is a workload's operations, drawn once for any number of runs and stores.
type Trace struct {
	Workload     Workload
	Distribution Distribution
	steps        []step
}

// Draw draws about so many operations. Runs go round them, so where a cache
// matters they should be many more than the keys.
func (c *Config) Draw(operations uint64) *Trace {
	return &Trace{c.Workload, c.Distribution, drawSteps(c, operations)}
}

// Ledger makes many runs over one load of records. It carries what each counter
// should be from run to run, so that one read of all records verifies them all.
// An overwrite hides any earlier fault in its key, so increments should come last.
//
// Between runs, Sessions and NewSession may change.
type Ledger struct {
	Bench
	counters []int64
	// skip has a run go on where the last one ended, and not repeat what is now cached.
	skip uint64
}

// Load inserts every record, and returns how that went.
func (b *Bench) Load(ctx context.Context) (*Ledger, Result, error) {
	l := &Ledger{Bench: *b}
	l.Workload, l.Duration = Insert, maxDuration
	drivers, elapsed, err := l.measure(ctx, nil, 0, (*driver).run)
	l.counters = slices.Repeat([]int64{drivers[0].stamp}, int(l.Keys))
	return l, newResult(&l.Config, drivers, elapsed), cmp.Or(err, allAcknowledged(drivers))
}

// Run runs a trace at full speed.
func (l *Ledger) Run(ctx context.Context, t *Trace, d time.Duration) (Result, error) {
	drivers, elapsed, err := l.enter(ctx, t, d, (*driver).run)
	return newResult(&l.Config, drivers, elapsed), err
}

// During runs a trace at full speed for as long as work takes. If the run fails, work's context ends.
func (l *Ledger) During(ctx context.Context, t *Trace, work func(context.Context) error) (Result, error) {
	working, stop := context.WithCancel(ctx)
	var over atomic.Bool
	worked := make(chan error, 1)
	go func() {
		worked <- work(working)
		over.Store(true)
	}()
	drivers, elapsed, err := l.enter(ctx, t, maxDuration, func(d *driver, ctx context.Context, start time.Time, next func() []step) error {
		d.over = &over
		return d.run(ctx, start, next)
	})
	stop()
	return newResult(&l.Config, drivers, elapsed), cmp.Or(err, <-worked)
}

// enter makes a run, and enters its writes in the counters.
func (l *Ledger) enter(ctx context.Context, t *Trace, d time.Duration, run runner) ([]*driver, time.Duration, error) {
	l.Workload, l.Distribution, l.Duration = t.Workload, t.Distribution, d
	drivers, elapsed, err := l.measure(ctx, t.steps, l.skip, run)
	for _, d := range drivers {
		d.replay(t.steps, l.counters)
	}
	l.skip += drivers[0].issued
	return drivers, elapsed, cmp.Or(err, allAcknowledged(drivers))
}

// Verify reads every record, and checks it against all runs so far.
func (l *Ledger) Verify(ctx context.Context) error { return l.verifyCounters(ctx, l.counters) }

// Verified loads a store, has work make runs on it, and then checks every record.
func Verified(ctx context.Context, work func(*Ledger) error) func(*Bench) error {
	return func(b *Bench) error {
		ledger, _, err := b.Load(ctx)
		if err == nil {
			err = work(ledger)
		}
		if err == nil {
			err = ledger.Verify(ctx)
		}
		return err
	}
}
