package bench

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/remudadb/remuda/metaraft/view"
)

// sendInterval is how often a paced run sends partial batches and takes in results.
const sendInterval = 500 * time.Microsecond

// Event is something that happens to a store under load, such as a migration.
type Event struct {
	// Happen returns when the event is over.
	Happen func(context.Context) error
	// Mops is the rate to offer, or zero for all that the store takes. Latencies are
	// taken only at a set rate. They count from when an operation was due, so a
	// stall counts against every operation that it kept from being issued.
	Mops float64
	// Watched has the slots whose operations are timed, every one.
	Watched view.SlotSet
}

// Period is what was measured before an event, or during it.
type Period struct {
	Elapsed time.Duration
	Mops    float64
	// Timed counts the operations behind the latencies.
	Timed                   int64
	P50, P99, P999, Longest time.Duration
}

// pacedSession can be driven without waiting for results.
type pacedSession interface {
	Session
	Send()
}

var errNotPaced = errors.New("the store's sessions can't be paced")

// Across loads, and runs workload F in one session: for a fifth of Duration to warm
// up, for Duration, and then for as long as the event takes. Then it verifies.
func (b *Bench) Across(ctx context.Context, event Event) (before, during Period, err error) {
	if b.Workload != F || b.Sessions != 1 {
		return before, during, errors.New("a run across an event takes workload f and one session")
	}
	counters, err := b.prepare(ctx)
	if err != nil {
		return before, during, err
	}
	trace := drawTrace(&b.Config)
	d := newDriver(&b.Config, nil, 0)
	p := pacer{driver: d, mops: event.Mops, next: d.around(trace), watched: make([]bool, len(trace))}
	for i, s := range trace {
		p.watched[i] = event.Watched.Has(view.SlotOf(d.keyOf(s.index())))
	}
	runtime.GC() // now, rather than while timing

	err = b.eachSession(ctx, func(_ int, session Session) error {
		paced, ok := session.(pacedSession)
		if !ok {
			return errNotPaced
		}
		d.session, p.send, d.start = paced, paced.Send, time.Now()
		p.period(ctx, func() bool { return time.Since(d.start) >= b.Duration/5 })
		before = p.period(ctx, func() bool { return time.Since(d.start) >= b.Duration/5+b.Duration })
		before.take(d.latencies)

		over := make(chan error, 1)
		go func() { over <- event.Happen(ctx) }()
		during = p.period(ctx, func() bool { return len(over) > 0 })
		// What fell due during the event belongs to it, however late it is issued or answered.
		end := time.Since(d.start)
		for p.mops > 0 && p.due() < end && d.failure == nil && ctx.Err() == nil {
			p.step()
		}
		err := session.Flush()
		during.take(d.latencies)
		return cmp.Or(<-over, d.failure, err)
	})
	if err == nil {
		err = b.verify(ctx, []*driver{d}, trace, counters)
	}
	return before, during, err
}

func (p *Period) take(latencies *hdrhistogram.Histogram) {
	at := func(percent float64) time.Duration {
		return time.Duration(latencies.ValueAtQuantile(percent)) * time.Microsecond
	}
	p.Timed, p.P50, p.P99, p.P999, p.Longest = latencies.TotalCount(), at(50), at(99), at(99.9), at(100)
}

// pacer has a driver issue blocks on a fixed schedule, or without one at full speed.
type pacer struct {
	*driver
	mops float64
	next func() []step
	// watched says of each step of the trace whether to time it.
	watched []bool
	send    func()
	sentAt  time.Duration
}

// due returns when the next block is due.
func (p *pacer) due() time.Duration {
	return time.Duration(float64(p.issued) / p.mops * float64(time.Microsecond))
}

// period runs until over, and leaves its latencies in the driver.
func (p *pacer) period(ctx context.Context, over func() bool) Period {
	p.latencies.Reset()
	began, acknowledged := time.Now(), p.acknowledged
	for p.failure == nil && ctx.Err() == nil && !over() {
		p.step()
	}
	elapsed := time.Since(began)
	return Period{Elapsed: elapsed, Mops: mops(p.acknowledged-acknowledged, elapsed)}
}

func (p *pacer) step() {
	if p.mops == 0 {
		block := p.next()
		p.issue(block, p.onWrite, p.onRead)
		p.issued += uint64(len(block))
		return
	}
	due, now := p.due(), time.Since(p.start)
	if now < due || now-p.sentAt > 2*sendInterval {
		p.send()
		if p.sentAt = now; now < due {
			time.Sleep(sendInterval)
			return
		}
	}
	block, watched := p.next(), p.watched[p.issued%uint64(len(p.watched)):]
	for i := range block {
		done := p.onWrite
		if watched[i] {
			done = p.probe(due).onWrite
		}
		p.issue(block[i:i+1], done, nil)
	}
	p.issued += uint64(len(block))
}
