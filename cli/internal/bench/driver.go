package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// blockSteps is how many operations share a look at the clock, and one
	// latency sample. It is prime, so samples fall all over a client's batches.
	blockSteps = 251
	window     = 100 * time.Millisecond
)

// driver runs one session's part of the timed phase.
type driver struct {
	records
	config  *Config
	session Session
	stamp   int64 // the counter in each value written

	// Callbacks are bound once: a method value allocates.
	onWrite, onRead client.Callback
	acknowledged    uint64
	failure         error

	firstStep, issued uint64

	// over, unless nil, ends a run before its time.
	over      *atomic.Bool
	start     time.Time
	stoppedAt time.Duration // when issuing ended
	probes    []*probe
	latencies *hdrhistogram.Histogram // in microseconds
	windows   []uint64                // operations acknowledged in each
}

func newDriver(c *Config, session Session, stamp int64) *driver {
	d := &driver{
		records: newRecords(c), config: c, session: session, stamp: stamp,
		latencies: newHistogram(),
		windows:   make([]uint64, c.Duration/window+1),
	}
	d.onWrite, d.onRead = d.wrote, d.read
	return d
}

func newHistogram() *hdrhistogram.Histogram {
	const significantDigits = 3
	return hdrhistogram.New(1, maxDuration.Microseconds(), significantDigits)
}

func (d *driver) wrote(result *client.Result) {
	if result.Err == nil || errors.Is(result.Err, client.ErrResultLost) {
		d.acknowledged++
	} else {
		d.failure = cmp.Or(d.failure, result.Err)
	}
}

func (d *driver) read(result *client.Result) {
	if _, err := d.check(result); err == nil || errors.Is(err, client.ErrResultLost) {
		d.acknowledged++
	} else {
		d.failure = cmp.Or(d.failure, err)
	}
}

// check returns the counter that a read found.
func (r *records) check(result *client.Result) (int64, error) {
	if errors.Is(result.Err, client.ErrNotFound) {
		return 0, fmt.Errorf("%w: key %x: %w", ErrNotVerified, result.Key, result.Err)
	}
	if result.Err != nil {
		return 0, result.Err
	}
	counter, intact := r.counterIn(result.Key, result.Value)
	if !intact {
		return 0, fmt.Errorf("%w: key %x holds %d bytes that are not its value of %d", ErrNotVerified, result.Key, len(result.Value), len(r.value))
	}
	return counter, nil
}

// run issues blocks until time is up or next has no more, then awaits the results.
func (d *driver) run(ctx context.Context, start time.Time, next func() []step) error {
	d.start = start
	var counted uint64
	for d.failure == nil && ctx.Err() == nil {
		now := time.Since(start)
		if d.stoppedAt = now; now >= d.config.Duration || d.over != nil && d.over.Load() {
			break
		}
		d.windows[now/window] += d.acknowledged - counted
		counted = d.acknowledged
		block := next()
		if len(block) == 0 {
			break
		}
		p := d.probe(now)
		d.issue(block[:1], p.onWrite, p.onRead)
		d.issue(block[1:], d.onWrite, d.onRead)
		d.issued += uint64(len(block))
	}
	err := d.session.Flush()
	return cmp.Or(ctx.Err(), d.failure, err)
}

// issue is the hot loop.
func (d *driver) issue(block []step, onWrite, onRead client.Callback) {
	session := d.session
	if d.config.Workload == F {
		for _, s := range block {
			session.AddAt(d.keyOf(uint64(s)), 0, 1, onWrite)
		}
		return
	}
	for _, s := range block {
		if key := d.keyOf(s.index()); s.writes() {
			session.Set(key, d.valueOf(key, d.stamp), d.config.TTL, onWrite)
		} else {
			session.Get(key, onRead)
		}
	}
}

// around returns the blocks of a trace from d.firstStep on, without end.
func (d *driver) around(trace []step) func() []step {
	rest := trace[d.firstStep:]
	return func() []step {
		if len(rest) == 0 {
			rest = trace
		}
		block := rest[:min(len(rest), blockSteps)]
		rest = rest[len(block):]
		return block
	}
}

// inserts returns blocks that write each key of a span once.
func inserts(keys span) func() []step {
	block := make([]step, 0, blockSteps)
	return func() []step {
		for block = block[:0]; len(block) < blockSteps && keys.from < keys.to; keys.from++ {
			block = append(block, step(keys.from)|writeBit)
		}
		return block
	}
}

// probe times one operation. Results come out of order, so each sample in
// flight needs callbacks of its own; they are reused.
type probe struct {
	issuedAt        time.Duration
	onWrite, onRead client.Callback
}

func (d *driver) probe(now time.Duration) *probe {
	if last := len(d.probes) - 1; last >= 0 {
		p := d.probes[last]
		p.issuedAt, d.probes = now, d.probes[:last]
		return p
	}
	p := &probe{issuedAt: now}
	timed := func(done client.Callback) client.Callback {
		return func(result *client.Result) {
			latency := min(time.Since(d.start)-p.issuedAt, maxDuration)
			_ = d.latencies.RecordValue(latency.Microseconds()) // fails only out of range
			d.probes = append(d.probes, p)
			done(result)
		}
	}
	p.onWrite, p.onRead = timed(d.onWrite), timed(d.onRead)
	return p
}
