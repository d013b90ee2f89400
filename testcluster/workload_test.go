package testcluster_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster"
	"github.com/remudadb/remuda/testcluster/history"
)

const (
	recordSize = 4 << 10
	// manyRecords take a quarter more than the least memory.
	manyRecords = 40 << 10
)

func dialPatiently(t *testing.T, addr string, options ...client.Option) *client.Client {
	t.Helper()
	store, err := client.Dial(t.Context(), []string{addr}, append(options, client.WithRetryTimeout(testcluster.Patience))...)
	must(t, err)
	t.Cleanup(func() { _ = store.Close() }) // The node may be gone by now.
	return store
}

func reportOf(t *testing.T, n *testcluster.Node) node.Report {
	t.Helper()
	status, err := n.Status()
	must(t, err)
	for _, report := range status.Nodes {
		if report.Name == n.Config.Name {
			return report
		}
	}
	t.Fatalf("%s is not in %+v", n.Config.Name, status)
	return node.Report{}
}

func crash(n *testcluster.Node) {
	n.Kill()
	n.Start()
}

// records is what each record's counter should hold. A record's value is its
// counter and then a filling that depends on its number.
type records []atomic.Int64

func recordKey(i int) []byte { return fmt.Appendf(nil, "record:%d", i) }

func recordValue(i int, count int64) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(count))) + strings.Repeat(fmt.Sprintf("%08d", i), recordSize/8-1)
}

func loadRecords(t *testing.T, store *client.Client, n int) records {
	t.Helper()
	s := store.NewSession(t.Context())
	for i := range n {
		s.Set(recordKey(i), []byte(recordValue(i, 0)), 0, nil)
	}
	must(t, s.Sync())
	must(t, s.Close())
	return make(records, n)
}

// check fails unless the store has exactly these records.
func (r records) check(t *testing.T, store *client.Client) {
	t.Helper()
	found := 0
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Match: "record:*", Values: true}) {
		must(t, err)
		i, err := strconv.Atoi(strings.TrimPrefix(string(item.Key), "record:"))
		if err != nil || i >= len(r) {
			t.Fatalf("%q should not be there", item.Key)
		}
		if want := recordValue(i, r[i].Load()); string(item.Value) != want {
			t.Fatalf("%s has %d bytes that begin with %.16x, want %.16x", item.Key, len(item.Value), item.Value, want)
		}
		found++
	}
	if found != len(r) {
		t.Fatalf("found %d records, want %d", found, len(r))
	}
}

// traffic is clients that keep working until they are stopped.
type traffic struct {
	t       *testing.T
	rounds  atomic.Int64
	stopped atomic.Bool
	workers sync.WaitGroup
}

func newTraffic(t *testing.T) *traffic {
	tr := &traffic{t: t}
	t.Cleanup(tr.stop)
	return tr
}

func (tr *traffic) stop() {
	tr.stopped.Store(true)
	tr.workers.Wait()
}

func (tr *traffic) going() bool { return !tr.stopped.Load() && tr.t.Context().Err() == nil }

// advance waits until the clients have been answered so many more times.
func (tr *traffic) advance(rounds int) {
	tr.t.Helper()
	goal := tr.rounds.Load() + int64(rounds)
	testcluster.Eventually(tr.t, "the clients to make progress", func() bool { return tr.rounds.Load() >= goal || tr.t.Failed() })
	if tr.t.Failed() {
		tr.t.FailNow()
	}
}

// count has sessions add to the records, most often to a few hot ones.
func (tr *traffic) count(store *client.Client, r records, sessions uint64) {
	for seed := range sessions {
		tr.workers.Go(func() {
			s, random := store.NewSession(tr.t.Context()), rand.New(rand.NewPCG(seed, 1))
			var err error
			for ; err == nil && tr.going(); tr.rounds.Add(1) {
				for range 200 {
					i, by := random.IntN(min(len(r), 50)), random.Int64N(1000)+1
					if random.IntN(20) == 0 {
						i = random.IntN(len(r))
					}
					r[i].Add(by)
					s.AddAt(recordKey(i), 0, by, nil)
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

// record has callers run every kind of operation on keys that they share.
func (tr *traffic) record(store *client.Client, h *history.History, callers uint64) {
	kinds := []history.Kind{history.Get, history.Set, history.Delete, history.Incr, history.Incr, history.CompareAndSwap}
	for seed := range callers {
		tr.workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 2))
			below := func(n int) string { return strconv.Itoa(random.IntN(n)) }
			for tr.going() {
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
