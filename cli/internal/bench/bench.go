// Package bench loads records, times a workload over them, and then verifies
// that the store holds what was acknowledged. It drives a small interface, so
// another store can be measured with the same trace and the same checks.
package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// Session is the part of *client.Session that a benchmark uses.
type Session interface {
	Get(key []byte, done client.Callback)
	Set(key, value []byte, ttl time.Duration, done client.Callback)
	AddAt(key []byte, offset int, by int64, done client.Callback)
	Flush() error
	Close() error
}

// ErrNotVerified means that the store answered, and was wrong.
var ErrNotVerified = errors.New("verification failed")

// Bench is a valid Config and a store to run it on.
type Bench struct {
	Config
	NewSession func(context.Context) Session
	Log        io.Writer // takes a line for each phase
}

// Run loads, runs and verifies. With ErrNotVerified the Result is still valid.
func (b *Bench) Run(ctx context.Context) (Result, error) {
	counters, err := b.prepare(ctx)
	if err != nil {
		return newResult(&b.Config, nil, 0), err
	}
	var trace []step
	if b.Workload != Insert {
		trace = drawTrace(&b.Config)
	}
	b.logf("running workload %s for up to %v", b.Workload, b.Duration)
	drivers, elapsed, err := b.measure(ctx, trace, 0, (*driver).run)
	result := newResult(&b.Config, drivers, elapsed)
	if err == nil {
		err = b.verify(ctx, drivers, trace, counters)
	}
	result.Verified = err == nil
	return result, err
}

// prepare returns the counter of each key, if verification will need them.
func (b *Bench) prepare(ctx context.Context) (counters []int64, err error) {
	if b.Workload == Insert {
		return nil, nil
	}
	if !b.NoLoad {
		b.logf("loading %d records of %d bytes", b.Keys, b.ValueSize)
		err = b.load(ctx)
	}
	switch {
	case err != nil || b.Workload == C:
		return nil, err
	case b.NoLoad:
		b.logf("reading the counters of %d records", b.Keys)
		if counters, err = b.Counters(ctx); errors.Is(err, ErrNotVerified) {
			err = fmt.Errorf("%w; --no-load needs an earlier run with these keys and this value size", err)
		}
		return counters, err
	}
	return make([]int64, b.Keys), nil
}

func (b *Bench) load(ctx context.Context) error {
	return b.eachSession(ctx, func(i int, session Session) error {
		d, next := newDriver(&b.Config, session, 0), inserts(b.share(i))
		for block := next(); len(block) > 0 && d.failure == nil && ctx.Err() == nil; block = next() {
			for _, s := range block {
				key := d.keyOf(s.index())
				session.Set(key, d.valueOf(key, 0), 0, d.onWrite)
			}
		}
		err := session.Flush()
		return cmp.Or(d.failure, err)
	})
}

// runner has a driver issue blocks from next, and await their results.
type runner func(d *driver, ctx context.Context, start time.Time, next func() []step) error

// measure runs the timed phase, which ends with the last result. Waiting for
// durability, as closing a session does, is not timed. Each driver skips so many
// steps of its part of the trace.
func (b *Bench) measure(ctx context.Context, trace []step, skip uint64, run runner) ([]*driver, time.Duration, error) {
	drivers := make([]*driver, b.Sessions)
	stamp := time.Now().UnixNano() // tells this run's writes from any other's
	for i := range drivers {
		drivers[i] = newDriver(&b.Config, nil, stamp)
		drivers[i].firstStep = (uint64(len(trace))*uint64(i)/uint64(b.Sessions) + skip) % uint64(max(len(trace), 1))
	}
	runtime.GC() // now, rather than while timing
	var elapsed time.Duration
	var mu sync.Mutex
	start := time.Now()
	err := b.eachSession(ctx, func(i int, session Session) error {
		d := drivers[i]
		d.session = session
		next := d.around(trace)
		if b.Workload == Insert {
			next = inserts(b.share(i))
		}
		err := run(d, ctx, start, next)
		mu.Lock()
		defer mu.Unlock()
		elapsed = time.Since(start)
		return err
	})
	return drivers, elapsed, err
}

// eachSession runs work in every session at once, and closes them.
func (b *Bench) eachSession(ctx context.Context, work func(i int, session Session) error) error {
	errs := make([]error, b.Sessions)
	var group sync.WaitGroup
	for i := range errs {
		group.Go(func() {
			session := b.NewSession(ctx)
			err := work(i, session)
			errs[i] = cmp.Or(err, session.Close())
		})
	}
	group.Wait()
	return cmp.Or(ctx.Err(), cmp.Or(errs...))
}

func (b *Bench) logf(format string, args ...any) {
	_, _ = fmt.Fprintf(b.Log, format+"\n", args...)
}
