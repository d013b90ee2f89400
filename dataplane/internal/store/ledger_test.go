package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// ledger records what concurrent sessions did during one run of a store, so
// that the state which any of their points name can be worked out afterwards.
//
// A key is either one session's own, and then serials order its writes, or is
// shared, and then only grows, so that results order them.
type ledger struct {
	base     model
	accounts []*account
}

type account struct {
	id      op.SessionID
	entries []entry // by serial
	// promises say which commit the operations up to a serial wait for.
	promises []Progress
}

type entry struct {
	op, result op.Op
	now        op.Time
	rank       int64
}

const sharedPrefix = "{0}shared"

func sharedOp(random *rand.Rand) op.Op {
	id := min(random.IntN(60), random.IntN(60))
	o := on([]op.Code{op.Incr, op.AddAt, op.Append}[id%3], fmt.Sprint(sharedPrefix, id))
	o.Int, o.Offset, o.Value = 1+random.Int64N(9), 40, []byte{byte(random.Uint32())}
	return o
}

// work runs rounds of operations in three sessions, beside commits, checkpoints
// and compactions. It returns those ones' errors.
func (l *ledger) work(t testing.TB, s *Store, clock *fakeClock, seed uint64, rounds int) (err error) {
	const batch = 50
	ctx := testContext(t)
	var turns []func()
	for id := range uint64(3) {
		session, guess := s.NewSession(), maps.Clone(l.base)
		a := &account{id: session.ID()}
		w := workload{Rand: rand.New(rand.NewPCG(seed, id)), prefix: fmt.Sprint(id, ":"), keys: 150, deadlines: true}
		l.accounts, turns = append(l.accounts, a), append(turns, func() {
			now, ops := clock.time(), make([]op.Op, batch)
			for i := range ops {
				if ops[i] = w.op(guess, now); w.IntN(4) == 0 {
					ops[i] = sharedOp(w.Rand)
				}
				guess.apply(ops[i], now)
			}
			session.Acknowledge(op.Serial(len(a.entries)))
			for i, result := range run(t, session, ops...) {
				e := entry{ops[i], result, now, int64(len(a.entries))}
				if strings.HasPrefix(string(result.Key), sharedPrefix) {
					e.rank = result.Int
				}
				a.entries = append(a.entries, e)
			}
			a.promises = append(a.promises, session.Progress())
		})
	}
	durable := func(ctx context.Context) error { return s.AwaitDurable(ctx, s.Latest()) }
	chores := []func(context.Context) error{durable, s.Compact, durable, s.Checkpoint, durable}
	for round := range rounds {
		var group sync.WaitGroup
		for _, turn := range turns {
			group.Go(turn)
		}
		err = errors.Join(err, chores[round%len(chores)](ctx))
		group.Wait()
		clock.advance(60)
	}
	return err
}

// refusals counts the operations that the disk kept from running.
func (l *ledger) refusals() (n int) {
	for _, a := range l.accounts {
		for _, e := range a.entries {
			if e.refused() {
				n++
			}
		}
	}
	return n
}

func (e *entry) refused() bool {
	return e.result.Status == op.DiskFull || e.result.Status == op.StorageFault
}

// stateAt replays the writes that points name. Each must get the result that it
// had, which it can't if the points leave out a write that it saw.
func (l *ledger) stateAt(points []op.Point, now op.Time) (model, error) {
	var writes []*entry
	for i, a := range l.accounts {
		if int(points[i].Next) > len(a.entries) {
			return nil, fmt.Errorf("session %d is at %d, after %d operations", i, points[i].Next, len(a.entries))
		}
		for serial := range points[i].Next {
			e, status := &a.entries[serial], points[i].Status(serial)
			if status.NoEffect() && status != e.result.Status {
				return nil, fmt.Errorf("session %d, operation %d: the point says status %d, the reply said %d", i, serial, status, e.result.Status)
			}
			if status != op.Pending && e.op.Code.Writes() && !e.refused() {
				writes = append(writes, e)
			}
		}
	}
	slices.SortFunc(writes, func(a, b *entry) int { return cmp.Compare(a.rank, b.rank) })
	m := maps.Clone(l.base)
	for _, e := range writes {
		if err := compareResults(e.result, m.apply(e.op, e.now)); err != nil {
			return nil, fmt.Errorf("the points are no consistent cut: %w", err)
		}
	}
	m.expire(now)
	return m, nil
}

// checkLive compares the store that did the work with all of it.
func (l *ledger) checkLive(t testing.TB, s *Store) {
	t.Helper()
	var points []op.Point
	for _, a := range l.accounts {
		points = append(points, op.Point{Next: op.Serial(len(a.entries))})
	}
	want, err := l.stateAt(points, s.tick())
	must(t, err)
	want.mustEqual(t, contents(t, s))
}

// checkRecovered checks that a store holds exactly what its sessions' points
// name, and that those cover a commit. It returns that state.
func (l *ledger) checkRecovered(t testing.TB, s *Store, durable op.Commit) (model, error) {
	return l.checkPoints(t, s, s.Recovered, durable)
}

func (l *ledger) checkPoints(t testing.TB, s *Store, pointOf func(op.SessionID) (op.Point, bool), durable op.Commit) (model, error) {
	var points []op.Point
	for i, a := range l.accounts {
		point, known := pointOf(a.id)
		if !known {
			return nil, fmt.Errorf("session %d is unknown", i)
		}
		var promised op.Serial
		for _, p := range a.promises {
			if p.Commit <= durable {
				promised = p.Next
			}
		}
		for serial := range promised {
			if e := &a.entries[serial]; e.op.Code.Writes() && !e.refused() && point.Status(serial) == op.Pending {
				return nil, fmt.Errorf("session %d lost operation %d, which was durable", i, serial)
			}
		}
		points = append(points, point)
	}
	want, err := l.stateAt(points, s.tick())
	if err != nil {
		return nil, err
	}
	found, err := scanAll(testContext(t), s)
	if err != nil {
		return nil, err
	}
	return want, want.compare(found)
}
