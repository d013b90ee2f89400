package testcluster_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster"
)

func TestSlotsMoveThereAndBackUnderTraffic(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]testcluster.Options{"commits on": {}, "commits off": {CommitsOff: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newMoving(t, options, fewRecords)
			// With commits off, recovery has only the migration's checkpoints to go by.
			m.move()
			m.audit()
			for _, n := range m.Data {
				crash(n)
			}
			m.audit()
			m.during("back", m.move)
			m.during("there and back without a rest", func() {
				for range 6 {
					m.move()
				}
			})
		})
	}
}

func TestColdRecordsMove(t *testing.T) {
	t.Parallel()
	// Seven in eight are the source's.
	m := newMoving(t, testcluster.Options{}, manyRecords)
	source := m.source
	m.during("there", func() {
		before := m.statsOf(source).DiskReads
		if m.move(); m.statsOf(source).DiskReads == before {
			t.Fatal("the source read nothing from its disk")
		}
	})
	m.during("back, from a source that has only just recovered", func() {
		m.excused.Store(true)
		crash(m.source)
		m.move()
	})
}

func TestScanAndExportListEachKeyOnceWhileSlotsMove(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, 4*fewRecords)
	m.during("between the pages of a scan", func() {
		var keys []string
		for item, err := range m.store.Scan(t.Context(), client.ScanOptions{Match: "still:*", Values: true}) {
			must(t, err)
			if keys = append(keys, string(item.Key)); len(keys)%250 == 1 {
				m.move()
			}
		}
		must(t, m.ledger.listedOnce(keys))
	})
	for _, h := range holds[2:4] {
		m.during("commands that start in "+h.name, func() {
			h.reach(m)
			scan, export := m.command("scan", "--match", "still:*"), m.command("export", "--format", "csv", "--match", "still:*")
			m.release()
			for m.ends(metaraft.PlanDone); !scan.Exited() || !export.Exited(); {
				m.move()
			}
			must(t, m.ledger.listedOnce(strings.Fields(succeeds(t, scan.Wait()))))
			var keys []string
			for _, row := range strings.Fields(succeeds(t, export.Wait()))[1:] {
				key, value, _ := strings.Cut(row, ",")
				if keys = append(keys, key); value != m.ledger.still[key].value {
					t.Fatalf("%s was exported as %.20q", key, value)
				}
			}
			must(t, m.ledger.listedOnce(keys))
		})
	}
}

func TestDisjointPairsMigrateAtOnce(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, fewRecords)
	m.AddDataNode().Start()
	m.AddDataNode().Start()
	m.WaitServing()
	m.during("rebalance", func() {
		m.Data[0].PeerLink().Stall()
		m.Data[1].PeerLink().Stall()
		rebalance := m.command("rebalance")
		m.awaitPhase(m.Data[2], "receive")
		m.awaitPhase(m.Data[3], "receive")
		m.release()
		succeeds(t, rebalance.Wait())
	})
	for _, n := range m.Data {
		if slots := reportOf(t, n).Slots; slots != view.Slots/4 {
			t.Errorf("%s has %d slots", n.Config.Name, slots)
		}
	}
}

func TestAScaledInNodeIsErasedWhileAClientStillWaitsForIt(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{MetaNodes: 3}, fewRecords)
	m.AddDataNode().Start()
	m.WaitServing()
	m.during("scale-out", func() { succeeds(t, m.command("scale-out", "d3").Wait()) })

	// A session does nothing between its calls, so this one sleeps through the scale-in.
	leaving, s := m.Data[0], m.store.NewSession(t.Context())
	countAll := func() {
		for i := range m.ledger.counters {
			m.ledger.count(s, i, 1, nil)
		}
		s.Send()
	}
	owner := m.mapAt(leaving.Addr()).Owner
	watched := slices.IndexFunc(m.ledger.counters, func(key string) bool { return owner(view.SlotOf([]byte(key))).Name == "d1" })
	countAll()
	must(t, s.Flush())
	// These are executed, and their replies never read.
	countAll()
	testcluster.Eventually(t, "the increments to be executed", func() bool {
		total, err := m.store.Incr(t.Context(), []byte(m.ledger.counters[watched]), 0)
		must(t, err)
		return total == m.ledger.totals[watched].Load()
	})
	// These never arrive.
	leaving.ClientLink().Stall()
	countAll()
	leaving.ClientLink().Cut()
	leaving.ClientLink().Heal()

	m.during("scale-in", func() {
		succeeds(t, m.command("scale-in", "d1").Wait())
		leaving.Kill()
		must(t, os.RemoveAll(leaving.Config.Dir))
		must(t, s.Sync())
		must(t, s.Close())
	})
}
