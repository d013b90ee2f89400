package bench

import (
	"cmp"
	"context"
	"errors"
	"time"
)

// timedEvery is prime, so that the timed operations fall all over a batch.
const timedEvery = 13

// Batches is a run in which one session sends a set number of operations at a time.
type Batches struct {
	Operations int
	// Mops is the rate to offer, or zero for all that the store takes. At a set rate
	// each operation falls due by the clock, and a batch leaves when its last one has.
	// Latencies count from then, so they include the wait for the batch to fill, and
	// a stall counts against every operation that it kept from being issued.
	Mops     float64
	Duration time.Duration
}

// RunBatches runs a trace in batches. It takes latencies only at a set rate.
func (l *Ledger) RunBatches(ctx context.Context, t *Trace, plan Batches) (Period, error) {
	if l.Sessions != 1 {
		return Period{}, errors.New("a run in batches takes one session")
	}
	drivers, elapsed, err := l.enter(ctx, t, plan.Duration, plan.run)
	period := Period{Elapsed: elapsed, Mops: mops(drivers[0].acknowledged, elapsed)}
	period.take(drivers[0].latencies)
	return period, err
}

// due returns when an operation is due, which without a set rate is at once.
func (plan Batches) due(operation uint64) time.Duration {
	if plan.Mops == 0 {
		return 0
	}
	return time.Duration(float64(operation) / plan.Mops * float64(time.Microsecond))
}

func (plan Batches) run(d *driver, ctx context.Context, start time.Time, next func() []step) (err error) {
	session, ok := d.session.(pacedSession)
	if !ok {
		return errNotPaced
	}
	d.start = start
	// At a set rate, all that falls due in the run is issued, however late.
	over := func() bool {
		return plan.due(d.issued) >= plan.Duration || plan.Mops == 0 && time.Since(start) >= plan.Duration
	}
	var block []step
	for err == nil && d.failure == nil && ctx.Err() == nil && !over() {
		end := d.issued + uint64(plan.Operations)
		if full := plan.due(end - 1); time.Since(start) < full {
			// A session notices replies only inside its calls, so wait for them there.
			err = session.Flush()
			awaitExactly(start.Add(full))
		}
		for d.issued < end {
			if len(block) == 0 {
				block = next()
			}
			block = block[plan.issueSome(d, block[:min(uint64(len(block)), end-d.issued)]):]
		}
		session.Send()
	}
	err = cmp.Or(err, session.Flush())
	return cmp.Or(ctx.Err(), d.failure, err)
}

// issueSome issues one step that is timed, or all before the next such, and returns how many.
func (plan Batches) issueSome(d *driver, steps []step) int {
	onWrite, onRead := d.onWrite, d.onRead
	if past := int(d.issued % timedEvery); plan.Mops > 0 && past == 0 {
		p := d.probe(plan.due(d.issued))
		steps, onWrite, onRead = steps[:1], p.onWrite, p.onRead
	} else if plan.Mops > 0 {
		steps = steps[:min(len(steps), timedEvery-past)]
	}
	d.issue(steps, onWrite, onRead)
	d.issued += uint64(len(steps))
	return len(steps)
}

// awaitExactly takes the shortest of naps, since Go rounds a longer sleep up to a millisecond.
func awaitExactly(moment time.Time) {
	for time.Now().Before(moment) {
		time.Sleep(time.Nanosecond)
	}
}
