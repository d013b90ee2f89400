package testcluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster"
	"github.com/remudadb/remuda/testcluster/history"
)

// during runs act under traffic, and then checks all that the cluster holds.
// act must leave no fault behind and no plan running.
func (m *moving) during(name string, act func()) {
	m.t.Helper()
	m.t.Log(time.Now().Format(time.TimeOnly), name)
	m.excused.Store(false)
	m.traffic = newTraffic(m.t)
	for _, d := range m.ledger.diaries {
		m.traffic.workers.Go(func() { m.keepDiary(d) })
	}
	h, contested := new(history.History), keyNames("contested", 8)
	for seed := range uint64(3) {
		m.traffic.workers.Go(func() { m.contend(h, contested, seed) })
	}
	for _, n := range m.Nodes() {
		address := n.Addr()
		m.repeat(time.Second, mapChecker(func() *view.Map { return m.mapAt(address) }))
	}
	// A client's map costs no connection, and changes with each transfer.
	m.repeat(10*time.Millisecond, mapChecker(m.store.Map))
	if len(m.ledger.still) <= fewRecords {
		m.repeat(300*time.Millisecond, m.scanStill)
	}
	m.traffic.advance(4)
	fleeting := keyNames("fleeting", fleetingKeys)
	for _, key := range fleeting {
		m.judge(m.store.Set(m.t.Context(), []byte(key), []byte("soon gone"), 100*time.Millisecond))
	}

	act()

	m.traffic.advance(4)
	m.traffic.stop()
	for _, key := range contested {
		h.Do(m.t.Context(), m.store, history.Op{Kind: history.Get, Key: key})
		h.Do(m.t.Context(), m.store, history.Op{Kind: history.Delete, Key: key})
	}
	// A reply from memory is provisional if its node is killed.
	if m.durable || !m.excused.Load() {
		must(m.t, h.Check())
	}
	for _, key := range fleeting {
		testcluster.Eventually(m.t, key+" to expire", func() bool {
			_, err := m.store.Get(m.t.Context(), []byte(key))
			return errors.Is(err, client.ErrNotFound)
		})
	}
	must(m.t, m.store.Sync(m.t.Context()))
	m.audit()
}

// judge fails the test for any error but a result that died with its node.
func (m *moving) judge(err error) {
	if err != nil && m.t.Context().Err() == nil && (!errors.Is(err, client.ErrResultLost) || !m.excused.Load()) && !m.t.Failed() {
		m.t.Error(err)
	}
}

// breath is a pause that leaves the processors to the nodes.
const breath = 5 * time.Millisecond

func (m *moving) breathe() { time.Sleep(m.slowed(breath)) }

func (m *moving) slowed(pause time.Duration) time.Duration {
	return pause * time.Duration(max(m.slowdown, 1))
}

// repeat has a worker call check for as long as the traffic runs.
func (m *moving) repeat(interval time.Duration, check func() error) {
	tr := m.traffic
	tr.workers.Go(func() {
		for due := time.Now(); tr.going(); time.Sleep(m.slowed(10 * time.Millisecond)) {
			if !time.Now().Before(due) {
				m.judge(check())
				due = time.Now().Add(m.slowed(interval))
			}
		}
	})
}

func (m *moving) keepDiary(d *diary) {
	s, tr := m.store.NewSession(m.t.Context()), m.traffic
	for round := 0; tr.going() && !m.t.Failed(); round++ {
		for range 8 {
			d.write(s, m.judge)
			m.ledger.count(s, d.random.IntN(len(m.ledger.counters)), 1+d.random.Int64N(1000), func(r *client.Result) { m.judge(r.Err) })
		}
		// Several batches are in flight when a view changes.
		if s.Send(); round%3 == 2 {
			m.judge(s.Flush())
			tr.rounds.Add(1)
		}
		m.breathe()
	}
	m.judge(s.Sync())
	m.judge(s.Close())
}

// contend runs operations on keys that others use too. Each caller has a session
// of its own, so that they learn of a new owner at different times.
func (m *moving) contend(h *history.History, keys []string, seed uint64) {
	kinds := []history.Kind{history.Get, history.Get, history.Set, history.Delete, history.Incr, history.Incr}
	store, random := m.rivals[seed], rand.New(rand.NewPCG(seed, 4))
	for tr := m.traffic; tr.going(); m.breathe() {
		op := history.Op{Kind: kinds[random.IntN(len(kinds))], Key: keys[random.IntN(len(keys))], Value: strconv.Itoa(random.IntN(1000)), By: 1}
		switch outcome := h.Do(m.t.Context(), store, op).Outcome; outcome {
		case history.OK, history.NotFound:
		case history.ResultLost:
			m.judge(fmt.Errorf("%v: %w", op, client.ErrResultLost))
		default:
			m.judge(fmt.Errorf("%v: %v", op, outcome))
		}
	}
	// Another caller may have deleted the key first, by the time that a delete is replayed.
	if err := store.Sync(m.t.Context()); !errors.Is(err, client.ErrReplayFailed) || m.durable || !m.excused.Load() {
		m.judge(err)
	}
}

func (m *moving) scanStill() error {
	var keys []string
	for item, err := range m.store.Scan(m.t.Context(), client.ScanOptions{Match: "still:*"}) {
		if err != nil {
			return fmt.Errorf("a scan: %w", err)
		}
		keys = append(keys, string(item.Key))
	}
	return m.ledger.listedOnce(keys)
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

// mapAt returns nil if the node does not answer, or has no map yet.
func (m *moving) mapAt(address string) *view.Map {
	ctx, cancel := context.WithTimeout(m.t.Context(), time.Second)
	defer cancel()
	if cluster, err := dataplane.FetchMap(ctx, address); err == nil && cluster.Cluster != "" {
		return cluster
	}
	return nil
}
