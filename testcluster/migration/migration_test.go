package migration_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

func TestSlotsMoveThereAndBackUnderTraffic(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]harness.Options{"commits on": {}, "commits off": {CommitsOff: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMigrating(t, options, moving.FewRecords)
			// With commits off, recovery has only the migration's checkpoints to go by.
			m.Move()
			m.Audit()
			for _, n := range m.Data {
				n.Crash()
			}
			m.Audit()
			m.During("back", m.Move)
			m.During("there and back without a rest", func() {
				for range 6 {
					m.Move()
				}
			})
		})
	}
}

func TestColdRecordsMove(t *testing.T) {
	t.Parallel()
	// Seven in eight are the source's.
	m := newMigrating(t, harness.Options{}, workload.ManyRecords)
	source := m.Source
	m.During("there", func() {
		before := m.StatsOf(source).DiskReads
		if m.Move(); m.StatsOf(source).DiskReads == before {
			t.Fatal("the source read nothing from its disk")
		}
	})
	m.During("back, from a source that has only just recovered", func() {
		m.Excused.Store(true)
		m.Source.Crash()
		m.Move()
	})
}

func TestScanAndExportListEachKeyOnceWhileSlotsMove(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, 4*moving.FewRecords)
	m.During("between the pages of a scan", func() {
		var keys []string
		for item, err := range m.Store.Scan(t.Context(), client.ScanOptions{Match: "still:*", Values: true}) {
			harness.Must(t, err)
			if keys = append(keys, string(item.Key)); len(keys)%250 == 1 {
				m.Move()
			}
		}
		harness.Must(t, m.Ledger.ListedOnce(keys))
	})
	for _, h := range holds[2:4] {
		m.During("commands that start in "+h.name, func() {
			h.reach(m)
			scan, export := m.AtLeader("scan", "--match", "still:*"), m.AtLeader("export", "--format", "csv", "--match", "still:*")
			m.release()
			for m.Ends(metaraft.PlanDone); !scan.Exited() || !export.Exited(); {
				m.Move()
			}
			harness.Must(t, m.Ledger.ListedOnce(strings.Fields(harness.Succeeds(t, scan.Wait()))))
			var keys []string
			for _, row := range strings.Fields(harness.Succeeds(t, export.Wait()))[1:] {
				key, value, _ := strings.Cut(row, ",")
				if keys = append(keys, key); value != m.Ledger.Still[key].Value {
					t.Fatalf("%s was exported as %.20q", key, value)
				}
			}
			harness.Must(t, m.Ledger.ListedOnce(keys))
		})
	}
}

func TestDisjointPairsMigrateAtOnce(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, moving.FewRecords)
	m.AddDataNode().Start()
	m.AddDataNode().Start()
	m.WaitServing()
	m.During("rebalance", func() {
		m.Data[0].PeerLink().Stall()
		m.Data[1].PeerLink().Stall()
		rebalance := m.AtLeader("rebalance")
		m.awaitPhase(m.Data[2], "receive")
		m.awaitPhase(m.Data[3], "receive")
		m.release()
		harness.Succeeds(t, rebalance.Wait())
	})
	for _, n := range m.Data {
		if slots := harness.ReportOf(t, n).Slots; slots != view.Slots/4 {
			t.Errorf("%s has %d slots", n.Config.Name, slots)
		}
	}
}

func TestAScaledInNodeIsErasedWhileAClientStillWaitsForIt(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{MetaNodes: 3}, moving.FewRecords)
	m.AddDataNode().Start()
	m.WaitServing()
	m.During("scale-out", func() { harness.Succeeds(t, m.AtLeader("scale-out", "d3").Wait()) })

	// A session does nothing between its calls, so this one sleeps through the scale-in.
	leaving, s := m.Data[0], m.Store.NewSession(t.Context())
	countAll := func() {
		for i := range m.Ledger.Counters {
			m.Ledger.Count(s, i, 1, nil)
		}
		s.Send()
	}
	owner := m.MapAt(leaving.Addr()).Owner
	watched := slices.IndexFunc(m.Ledger.Counters, func(key string) bool { return owner(view.SlotOf([]byte(key))).Name == "d1" })
	countAll()
	harness.Must(t, s.Flush())
	// These are executed, and their replies never read.
	countAll()
	harness.Eventually(t, "the increments to be executed", func() bool {
		total, err := m.Store.Incr(t.Context(), []byte(m.Ledger.Counters[watched]), 0)
		harness.Must(t, err)
		return total == m.Ledger.Totals[watched].Load()
	})
	// These never arrive.
	leaving.ClientLink().Stall()
	countAll()
	leaving.ClientLink().Cut()
	leaving.ClientLink().Heal()

	m.During("scale-in", func() {
		harness.Succeeds(t, m.AtLeader("scale-in", "d1").Wait())
		leaving.Kill()
		harness.Must(t, os.RemoveAll(leaving.Config.Dir))
		harness.Must(t, s.Sync())
		harness.Must(t, s.Close())
	})
}
