package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// verify checks every key against what the drivers did. counters holds each
// key's counter from before the run.
func (b *Bench) verify(ctx context.Context, drivers []*driver, trace []step, counters []int64) error {
	if err := allAcknowledged(drivers); err != nil {
		return err
	}
	if b.Workload == C {
		return nil // each read was checked as it came
	}
	b.logf("verifying")
	if b.Workload == Insert {
		return b.verifyInserts(ctx, drivers)
	}
	for _, d := range drivers {
		d.replay(trace, counters)
	}
	return b.verifyCounters(ctx, counters)
}

func allAcknowledged(drivers []*driver) error {
	for _, d := range drivers {
		if d.acknowledged != d.issued {
			return fmt.Errorf("%w: %d operations were issued, and %d acknowledged", ErrNotVerified, d.issued, d.acknowledged)
		}
	}
	return nil
}

func (b *Bench) verifyCounters(ctx context.Context, counters []int64) error {
	return b.readBack(ctx, b.share, func(r *records, result *client.Result) error {
		return r.expect(result, counters[r.indexOf(result.Key)])
	})
}

// replay does to counters what the driver did to the store.
func (d *driver) replay(trace []step, counters []int64) {
	length := uint64(len(trace))
	laps, extra := d.issued/length, d.issued%length
	for i := range min(d.issued, length) {
		switch s := trace[(d.firstStep+i)%length]; {
		case s.writes():
			counters[s.index()] = d.stamp
		case d.config.Workload != F:
		case i < extra:
			counters[s] += int64(laps) + 1
		default:
			counters[s] += int64(laps)
		}
	}
}

func (b *Bench) verifyInserts(ctx context.Context, drivers []*driver) error {
	written := func(i int) span {
		from := b.share(i).from
		return span{from, from + drivers[i].issued}
	}
	return b.readBack(ctx, written, func(r *records, result *client.Result) error {
		if b.TTL > 0 && errors.Is(result.Err, client.ErrNotFound) && time.Since(drivers[0].start) >= b.TTL-time.Millisecond {
			return nil // it may have expired
		}
		return r.expect(result, drivers[0].stamp)
	})
}

func (r *records) expect(result *client.Result, want int64) error {
	got, err := r.check(result)
	if err == nil && got != want {
		return fmt.Errorf("%w: the counter of key %x is %d, not %d", ErrNotVerified, result.Key, got, want)
	}
	return err
}

// Counters reads every record, checks it, and returns its counter.
func (b *Bench) Counters(ctx context.Context) ([]int64, error) {
	counters := make([]int64, b.Keys)
	return counters, b.readBack(ctx, b.share, func(r *records, result *client.Result) (err error) {
		counters[r.indexOf(result.Key)], err = r.check(result)
		return err
	})
}

// readBack gets each session's span of keys, and stops at visit's first error.
// A read whose result died with a node is made again.
func (b *Bench) readBack(ctx context.Context, spanOf func(session int) span, visit func(*records, *client.Result) error) error {
	return b.eachSession(ctx, func(i int, session Session) error {
		r, keys := newRecords(&b.Config), spanOf(i)
		var failure error
		var lost []uint64
		done := func(result *client.Result) {
			if errors.Is(result.Err, client.ErrResultLost) {
				lost = append(lost, r.indexOf(result.Key))
			} else if failure == nil {
				failure = visit(&r, result)
			}
		}
		for index := keys.from; index < keys.to && failure == nil && ctx.Err() == nil; index++ {
			session.Get(r.keyOf(index), done)
		}
		for {
			if err := session.Flush(); err != nil || failure != nil || len(lost) == 0 {
				return cmp.Or(failure, err)
			}
			again := lost
			lost = nil
			for _, index := range again {
				session.Get(r.keyOf(index), done)
			}
		}
	})
}
