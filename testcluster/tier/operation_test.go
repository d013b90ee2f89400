package tier_test

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

func TestTierInOperation(t *testing.T) {
	t.Parallel()
	sideBySide(t, map[string]func(*testing.T){
		"idle nodes make no requests": idleNodesMakeNoRequests,
		"an outage of the tier":       rideOutATierOutage,
		"an outage of the meta nodes": rideOutAMetaOutage,
		"turning it on":               turnTheTierOn,
		"a store that is unfit":       refuseAnUnfitStore,
		"a session outlasts two logs": sleepThroughRetirements,
		"up":                          loseDirectoriesOfUp,
	})
}

func idleNodesMakeNoRequests(t *testing.T) {
	m := newTiered(t, inS3, harness.Options{DataNodes: 2, CommitInterval: 50 * time.Millisecond}, moving.FewRecords)
	requests, since := m.s3.Requests(), time.Now()
	harness.Eventually(t, "a lease's time without a request", func() bool {
		if now := m.s3.Requests(); !maps.Equal(now, requests) {
			requests, since = now, time.Now()
		}
		return time.Since(since) > view.LeaseTime+time.Second
	})
	m.Audit()
}

func rideOutATierOutage(t *testing.T) {
	m := newTiered(t, inS3, harness.Options{DataNodes: 2}, moving.FewRecords)
	d2, key := m.Data[1], moving.KeyNames("still", 1)[0]
	m.During("the tier is down", func() {
		m.s3.SetDown(true)
		writer := harness.DialPatiently(t, m.Addr())
		written := []byte(moving.KeyNames("written", 1)[0])
		harness.Must(t, writer.Set(t.Context(), written, []byte("1"), 0))
		holdsForALease(func() {
			if value, err := m.Store.Get(t.Context(), []byte(key)); err != nil || string(value) != m.Ledger.Still[key].Value {
				t.Fatalf("a read from memory gave %.20q, %v", value, err)
			}
		})
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if writer.Sync(ctx) == nil {
			t.Error("a write became durable")
		}
		m.awaitStatus("the trouble to show", func(s *node.Status) bool {
			return slices.ContainsFunc(s.Nodes, func(r node.Report) bool { return r.Name == "d1" && r.Trouble != "" })
		})
		m.Excused.Store(true)
		d2.Crash()
		harness.Eventually(t, "d2 to say why it waits", func() bool { return strings.Contains(m.StatsOf(d2).Trouble, "shared tier") })

		m.s3.SetDown(false)
		_, err := writer.Delete(t.Context(), written)
		harness.Must(t, err)
		harness.Must(t, writer.Sync(t.Context()))
		m.awaitStatus("the trouble to end", func(s *node.Status) bool {
			return s.SlotsServed == view.Slots && !slices.ContainsFunc(s.Nodes, func(r node.Report) bool { return r.Trouble != "" })
		})
	})
}

func rideOutAMetaOutage(t *testing.T) {
	m := newTiered(t, inS3, harness.Options{DataNodes: 2}, moving.FewRecords)
	d1, key := m.Data[0], []byte(moving.KeyNames("still", 1)[0])
	m.Meta.Kill()
	// With nothing to write, a node commits only for its lease.
	holdsForALease(func() {
		_, err := m.Store.Get(t.Context(), key)
		harness.Must(t, err)
	})
	m.During("the meta node is down, and then the tier too", func() {
		m.s3.SetDown(true)
		harness.Eventually(t, "the leases to run out", func() bool {
			status, err := d1.Status()
			return err == nil && status.SlotsServed == 0
		})
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if _, err := m.Store.Get(ctx, key); err == nil {
			t.Error("a node without a lease served a read")
		}
		m.s3.SetDown(false)
		m.Traffic.Advance(4)
		m.Meta.Start()
		m.settle()
	})
}

// Each session leaves an increment that it has not heard is durable, in a log that is then closed.
func sleepThroughRetirements(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{DataNodes: 2, CommitInterval: time.Minute}, moving.FewRecords)
	key := []byte(moving.KeyNames("sleeper", 1)[0])
	var sleepers []*client.Session
	fallAsleep := func() {
		m.run("migrate", "--from", "d1", "--to", "d2", "--slots", moving.Travelling.String())
		s := harness.DialPatiently(t, m.Addr()).NewSession(t.Context())
		s.Incr(key, 1, nil)
		harness.Must(t, s.Flush())
		m.Data[1].ClientLink().Cut()
		m.Data[1].ClientLink().Heal()
		sleepers = append(sleepers, s)
	}
	for range 2 {
		fallAsleep()
		m.run("scale-in", "d2")
		m.run("scale-out", "d2")
	}
	// d2 answers for the first, and after its failover others do for the second.
	harness.Must(t, sleepers[0].Close())
	m.lose(m.Data[1])
	m.failOver(m.Data[1])
	harness.Must(t, sleepers[1].Close())
	if value, err := m.Store.Get(t.Context(), key); err != nil || string(value) != "2" {
		t.Errorf("two increments gave %q, %v", value, err)
	}
}

func turnTheTierOn(t *testing.T) {
	m := tiered{Cluster: moving.New(t, harness.Options{DataNodes: 2}, moving.FewRecords)}
	d1, d2, shared := m.Data[0], m.Data[1], t.TempDir()
	isShared := func(n *harness.Node) {
		id := m.idOf(n)
		harness.Eventually(t, n.Config.Name+" to be in the tier", func() bool { return m.MapAt(m.Meta.Addr()).Node(id).Shared })
	}
	refused := func(n *harness.Node, url, reason string) {
		n.Config.Data.Shared = url
		n.Start()
		harness.EndsWith(t, n, reason)
	}
	m.During("one node after the other", func() {
		m.run("checkpoint")
		d1.Config.Data.Shared = shared
		m.Arm(d1, "tier-store-uploaded")()
		refused(d1, "", "the same --shared")
		refused(d1, t.TempDir(), "another store")
		d1.Config.Data.Shared = shared
		d1.Start()
		isShared(d1)
		harness.IsRefused(t, m.AtLeader("failover", "d1").Wait(), "d2")

		d2.Kill()
		refused(d2, t.TempDir(), "--shared")
		d2.Config.Data.Shared = shared
		d2.Start()
		isShared(d2)
		d3 := m.AddDataNode()
		refused(d3, "", "--shared")
		refused(d3, t.TempDir(), "--shared")

		m.lose(d1)
		m.failOver(d1)
	})
}

func refuseAnUnfitStore(t *testing.T) {
	var options harness.Options
	server := inS3(t, &options).s3
	c := harness.New(t, options)
	server.IgnoreIfNoneMatch(true)
	c.Data[0].Stop()
	for _, n := range []*harness.Node{c.Data[0], c.AddDataNode()} {
		n.Start()
		harness.EndsWith(t, n, "does not honour create-if-absent")
	}
}

func loseDirectoriesOfUp(t *testing.T) {
	dir, flags := t.TempDir(), []string{"--shared", t.TempDir(), "--failover-after", "off"}
	process, addr := harness.Up(t, dir, append(flags, "--data-nodes", "3")...)
	totals := workload.LoadRecords(t, harness.DialPatiently(t, addr), moving.FewRecords)
	check := func() {
		t.Helper()
		store := harness.DialPatiently(t, addr)
		harness.Eventually(t, "three nodes to serve all slots", func() bool {
			cluster, err := node.FetchMap(t.Context(), addr)
			if err != nil {
				return false
			}
			status := node.Survey(t.Context(), cluster)
			serving := slices.DeleteFunc(status.Nodes, func(r node.Report) bool { return r.Role != view.Data || r.State != dataplane.Serving })
			return status.SlotsServed == view.Slots && len(status.Adoptions) == 0 && len(serving) == 3
		})
		totals.Check(t, store)
	}
	harness.Succeeds(t, harness.Run(t, "failover", "d2", "--addr", addr))
	check()
	for _, lost := range [][]string{{"d1"}, {"d1", "d2", "d3"}} {
		harness.Succeeds(t, process.Stop())
		for _, name := range lost {
			harness.Must(t, os.RemoveAll(filepath.Join(dir, name)))
		}
		process, addr = harness.Up(t, dir, append(flags, "--data-nodes", "3")...)
		check()
	}
}
