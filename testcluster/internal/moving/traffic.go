package moving

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/history"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// During runs act under traffic, and then checks all that the cluster holds.
// act must leave no fault behind and no plan running.
func (m *Cluster) During(name string, act func()) {
	m.T.Helper()
	m.T.Log(time.Now().Format(time.TimeOnly), name)
	m.Excused.Store(false)
	m.Traffic = workload.NewTraffic(m.T)
	for _, d := range m.Ledger.diaries {
		m.Traffic.Workers.Go(func() { m.keepDiary(d) })
	}
	h, contested := new(history.History), KeyNames("contested", 8)
	for seed := range uint64(3) {
		m.Traffic.Workers.Go(func() { m.contend(h, contested, seed) })
	}
	for _, n := range m.Nodes() {
		address := n.Addr()
		m.repeat(time.Second, mapChecker(func() *view.Map { return m.MapAt(address) }))
	}
	// A client's map costs no connection, and changes with each transfer.
	m.repeat(10*time.Millisecond, mapChecker(m.Store.Map))
	if len(m.Ledger.Still) <= FewRecords {
		m.repeat(300*time.Millisecond, m.scanStill)
	}
	m.Traffic.Advance(4)
	fleeting := KeyNames("fleeting", fleetingKeys)
	for _, key := range fleeting {
		m.judge(m.Store.Set(m.T.Context(), []byte(key), []byte("soon gone"), 100*time.Millisecond))
	}

	act()

	m.Traffic.Advance(4)
	m.Traffic.Stop()
	for _, key := range contested {
		h.Do(m.T.Context(), m.Store, history.Op{Kind: history.Get, Key: key})
		h.Do(m.T.Context(), m.Store, history.Op{Kind: history.Delete, Key: key})
	}
	// A reply from memory is provisional if its node is killed.
	if m.Durable || !m.Excused.Load() {
		harness.Must(m.T, h.Check())
	}
	for _, key := range fleeting {
		harness.Eventually(m.T, key+" to expire", func() bool {
			_, err := m.Store.Get(m.T.Context(), []byte(key))
			return errors.Is(err, client.ErrNotFound)
		})
	}
	harness.Must(m.T, m.Store.Sync(m.T.Context()))
	m.Audit()
}

// judge fails the test for any error but a result that died with its node.
func (m *Cluster) judge(err error) {
	if err != nil && m.T.Context().Err() == nil && (!errors.Is(err, client.ErrResultLost) || !m.Excused.Load()) && !m.T.Failed() {
		m.T.Error(err)
	}
}

// breath is a pause that leaves the processors to the nodes.
const breath = 5 * time.Millisecond

func (m *Cluster) breathe() { time.Sleep(m.slowed(breath)) }

func (m *Cluster) slowed(pause time.Duration) time.Duration {
	return pause * time.Duration(max(m.Slowdown, 1))
}

// repeat has a worker call check for as long as the traffic runs.
func (m *Cluster) repeat(interval time.Duration, check func() error) {
	tr := m.Traffic
	tr.Workers.Go(func() {
		for due := time.Now(); tr.Going(); time.Sleep(m.slowed(10 * time.Millisecond)) {
			if !time.Now().Before(due) {
				m.judge(check())
				due = time.Now().Add(m.slowed(interval))
			}
		}
	})
}

func (m *Cluster) keepDiary(d *diary) {
	s, tr := m.Store.NewSession(m.T.Context()), m.Traffic
	for round := 0; tr.Going() && !m.T.Failed(); round++ {
		for range 8 {
			d.write(s, m.judge)
			m.Ledger.Count(s, d.random.IntN(len(m.Ledger.Counters)), 1+d.random.Int64N(1000), func(r *client.Result) { m.judge(r.Err) })
		}
		// Several batches are in flight when a view changes.
		if s.Send(); round%3 == 2 {
			m.judge(s.Flush())
			tr.Rounds.Add(1)
		}
		m.breathe()
	}
	m.judge(s.Sync())
	m.judge(s.Close())
}

// contend runs operations on keys that others use too. Each caller has a session
// of its own, so that they learn of a new owner at different times.
func (m *Cluster) contend(h *history.History, keys []string, seed uint64) {
	kinds := []history.Kind{history.Get, history.Get, history.Set, history.Delete, history.Incr, history.Incr}
	store, random := m.rivals[seed], rand.New(rand.NewPCG(seed, 4))
	for tr := m.Traffic; tr.Going(); m.breathe() {
		op := history.Op{Kind: kinds[random.IntN(len(kinds))], Key: keys[random.IntN(len(keys))], Value: strconv.Itoa(random.IntN(1000)), By: 1}
		switch outcome := h.Do(m.T.Context(), store, op).Outcome; outcome {
		case history.OK, history.NotFound:
		case history.ResultLost:
			m.judge(fmt.Errorf("%v: %w", op, client.ErrResultLost))
		default:
			m.judge(fmt.Errorf("%v: %v", op, outcome))
		}
	}
	// Another caller may have deleted the key first, by the time that a delete is replayed.
	if err := store.Sync(m.T.Context()); !errors.Is(err, client.ErrReplayFailed) || m.Durable || !m.Excused.Load() {
		m.judge(err)
	}
}

func (m *Cluster) scanStill() error {
	var keys []string
	for item, err := range m.Store.Scan(m.T.Context(), client.ScanOptions{Match: "still:*"}) {
		if err != nil {
			return fmt.Errorf("a scan: %w", err)
		}
		keys = append(keys, string(item.Key))
	}
	return m.Ledger.ListedOnce(keys)
}

// mapChecker returns a check that each map gives each slot one owner, and is no older than the last.
func mapChecker(fetch func() *view.Map) func() error {
	var version uint64
	return func() error {
		cluster := fetch()
		if cluster == nil {
			return nil
		}
		var owned view.SlotSet
		claims := 0
		for i := range cluster.Nodes {
			slots := &cluster.Nodes[i].View.Slots
			owned, claims = owned.Union(slots), claims+slots.Len()
		}
		if claims != view.Slots || owned.Len() != view.Slots || cluster.Version < version {
			return fmt.Errorf("after version %d, a map has %d claims to %d slots: %+v", version, claims, owned.Len(), cluster)
		}
		version = cluster.Version
		return nil
	}
}

// MapAt returns nil if the node does not answer, or has no map yet.
func (m *Cluster) MapAt(address string) *view.Map {
	ctx, cancel := context.WithTimeout(m.T.Context(), time.Second)
	defer cancel()
	if cluster, err := node.FetchMap(ctx, address); err == nil && cluster.Cluster != "" {
		return cluster
	}
	return nil
}
