package workload

import (
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/history"
)

// Traffic is clients that keep working until they are stopped.
type Traffic struct {
	t       *testing.T
	Rounds  atomic.Int64
	stopped atomic.Bool
	Workers sync.WaitGroup
}

// NewTraffic returns traffic without workers, which stops at the end of the test.
func NewTraffic(t *testing.T) *Traffic {
	tr := &Traffic{t: t}
	t.Cleanup(tr.Stop)
	return tr
}

// Stop returns once every worker has.
func (tr *Traffic) Stop() {
	tr.stopped.Store(true)
	tr.Workers.Wait()
}

// Going reports whether the workers should go on.
func (tr *Traffic) Going() bool { return !tr.stopped.Load() && tr.t.Context().Err() == nil }

// Advance waits until the clients have been answered so many more times.
func (tr *Traffic) Advance(rounds int) {
	tr.t.Helper()
	goal := tr.Rounds.Load() + int64(rounds)
	harness.Eventually(tr.t, "the clients to make progress", func() bool { return tr.Rounds.Load() >= goal || tr.t.Failed() })
	if tr.t.Failed() {
		tr.t.FailNow()
	}
}

// Count has sessions add to the records, most often to a few hot ones.
func (tr *Traffic) Count(store *client.Client, r Records, sessions uint64) {
	for seed := range sessions {
		tr.Workers.Go(func() {
			s, random := store.NewSession(tr.t.Context()), rand.New(rand.NewPCG(seed, 1))
			var err error
			for ; err == nil && tr.Going(); tr.Rounds.Add(1) {
				for range 200 {
					i, by := random.IntN(min(len(r), 50)), random.Int64N(1000)+1
					if random.IntN(20) == 0 {
						i = random.IntN(len(r))
					}
					r[i].Add(by)
					s.AddAt(RecordKey(i), 0, by, nil)
				}
				err = s.Flush()
			}
			if err == nil {
				err = s.Sync()
			}
			if err != nil && tr.t.Context().Err() == nil {
				tr.t.Errorf("session %d: %v", seed, err)
			}
			_ = s.Close() // Sync has told all.
		})
	}
}

// Record has callers run every kind of operation on keys that they share.
func (tr *Traffic) Record(store *client.Client, h *history.History, callers uint64) {
	kinds := []history.Kind{history.Get, history.Set, history.Delete, history.Incr, history.Incr, history.CompareAndSwap}
	for seed := range callers {
		tr.Workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 2))
			below := func(n int) string { return strconv.Itoa(random.IntN(n)) }
			for tr.Going() {
				op := history.Op{Kind: kinds[random.IntN(len(kinds))], Key: below(16), Value: below(4), Expected: below(4), By: 1}
				// Either of these would excuse anything, and a node that comes back gives no cause for them.
				outcome := h.Do(tr.t.Context(), store, op).Outcome
				if (outcome == history.Unknown || outcome == history.Refused) && tr.t.Context().Err() == nil {
					tr.t.Errorf("%v: %v", op, outcome)
					return
				}
			}
		})
	}
}
