package soak

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

const (
	watchInterval = 400 * time.Millisecond
	// glanceTime bounds a request to a node that may be paused or cut off.
	glanceTime = time.Second
)

// watch holds the maps that the nodes have told.
type watch struct {
	mu       sync.Mutex
	claims   map[host]claim
	versions map[uint64]*view.Map
	latest   *view.Map
	// seen has the ids of migrations and of failed nodes.
	seen map[string]bool
}

// newest returns nil until a data node has joined.
func (w *watch) newest() *view.Map {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.latest
}

// hear checks a node's map, and returns those of the nodes that it disputes a slot with.
func (w *watch) hear(c claim, counts *tally) (rivals []claim, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.claims == nil {
		w.claims, w.versions, w.seen = map[host]claim{}, map[uint64]*view.Map{}, map[string]bool{}
	}
	err = checkMap(c.Map, w.versions[c.Version])
	if w.claims[c.host], w.versions[c.Version] = c, c.Map; w.latest == nil || c.Version > w.latest.Version {
		w.latest = c.Map
	}
	count := func(what string, id any) {
		if key := fmt.Sprint(what, id); !w.seen[key] {
			w.seen[key] = true
			counts.add(what, 1)
		}
	}
	for i := range c.Migrations {
		count(migrationsSeen, c.Migrations[i].ID)
	}
	for i := range c.Adoptions {
		count(failoversSeen, c.Adoptions[i].Source)
	}
	for _, other := range w.claims {
		if _, ok := c.disputed(other); ok {
			rivals = append(rivals, other)
		}
	}
	return rivals, err
}

// observe checks a node's map, memory and ownership, and counts its work, until the soak is over.
func (m *machine) observe() {
	var before node.Report
	var peak int64
	isData := slices.Contains(dataHosts, m.name)
	for sleep(m.ctx, watchInterval) {
		if now := m.peakMemory(); isData && now != peak {
			peak = now
			m.tally.raise(peakKiB, peak>>10)
			// It fails the run only at the end, since all else can still be checked.
			if err := checkMemory(peak); err != nil {
				m.note("%s: %v", m.name, err)
			}
		}
		own, ok := m.claimOf(m.name)
		if !ok {
			continue
		}
		rivals, err := m.watch.hear(own, &m.tally)
		m.fail(err)
		for _, rival := range rivals {
			m.fail(m.probeOwners(own, rival))
		}
		if isData {
			before = m.countWork(before)
		}
	}
}

// claimOf reports false if the node does not answer, or no data node has joined its map.
func (s *soak) claimOf(h host) (claim, bool) {
	ctx, cancel := context.WithTimeout(s.ctx, glanceTime)
	defer cancel()
	cluster, err := node.FetchMap(ctx, s.network.addresses(h).Client)
	if err != nil {
		return claim{}, false
	}
	for i := range cluster.Nodes {
		if cluster.Nodes[i].Role == view.Data {
			return claim{h, cluster}, true
		}
	}
	return claim{}, false
}

// probeOwners reads a disputed slot from the node with the newer map, and then from the other.
func (s *soak) probeOwners(newer, older claim) error {
	slot, _ := newer.disputed(older)
	if !s.serves(newer.host, slot) {
		return nil
	}
	s.tally.add("former owners probed", 1)
	if !s.serves(older.host, slot) {
		return nil
	}
	if after, ok := s.claimOf(older.host); ok {
		return checkOwners(slot, newer, after)
	}
	return nil
}

func (s *soak) serves(h host, slot view.Slot) bool {
	ctx, cancel := context.WithTimeout(s.ctx, glanceTime/4)
	defer cancel()
	key := 0
	for view.SlotOf([]byte(strconv.Itoa(key))) != slot {
		key++
	}
	return errors.Is(s.traffic.direct[h].Get(ctx, strconv.Itoa(key)).Err(), redis.Nil)
}

// countWork adds what the node has done since its last report, and returns the new one.
func (m *machine) countWork(before node.Report) node.Report {
	ctx, cancel := context.WithTimeout(m.ctx, glanceTime)
	defer cancel()
	now := node.Survey(ctx, &view.Map{Nodes: []view.Node{{HTTPAddress: m.network.addresses(m.name).HTTP}}}).Nodes[0]
	if now.State != dataplane.Serving || now.Tier == nil {
		return before
	}
	figures := func(r *node.Report) map[string]int64 {
		if r.Tier == nil {
			return nil
		}
		return map[string]int64{
			references: r.MigratedReferences, coldReads: int64(r.DiskReads), compactionReads: int64(r.CompactionReads),
			tierDeletes: int64(r.Tier.Deletes), "checkpoints": int64(r.Checkpoints), "keys moved": r.MigratedKeys,
		}
	}
	old := figures(&before)
	for what, n := range figures(&now) {
		// Each start counts from zero.
		if n >= old[what] {
			n -= old[what]
		}
		m.tally.add(what, n)
	}
	return now
}

// isReady asks a node's readiness probe.
func (s *soak) isReady(h host) bool {
	asker := http.Client{Timeout: glanceTime, Transport: &http.Transport{DisableKeepAlives: true}}
	answer, err := asker.Get("http://" + s.network.addresses(h).HTTP + "/readyz")
	if err != nil {
		return false
	}
	defer answer.Body.Close()
	return answer.StatusCode == http.StatusOK
}

// settled says what keeps the cluster from being at rest, with every node on the same map.
func (s *soak) settled() error {
	var cluster *view.Map
	for _, h := range nodeHosts {
		own, ok := s.claimOf(h)
		if !ok {
			return fmt.Errorf("%s tells no map", h)
		}
		if cluster != nil && cluster.Version != own.Version {
			return fmt.Errorf("%s has map %d, and %s map %d", nodeHosts[0], cluster.Version, h, own.Version)
		}
		cluster = own.Map
	}
	status := node.Survey(s.ctx, cluster)
	return checkSettled(&status)
}
