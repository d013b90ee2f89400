package testcluster_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/testcluster"
)

var (
	sourceFailpoints = []string{
		"source-sampling", "source-prepare", "source-transfer", "source-transfer-uncommitted",
		"before-report-transfer", "after-report-transfer", "source-migrate", "source-migrate:5",
		"source-complete", "source-complete-uncommitted", "before-report-source-done", "after-report-source-done",
		"source-cancel", "before-report-cancel", "after-report-cancel",
	}
	targetFailpoints = []string{
		"target-prepare", "target-prepare-uncommitted", "target-prepared",
		"target-receive", "target-received-page", "target-received-page:4", "target-receive-uncommitted",
		"target-complete", "before-report-target-done", "after-report-target-done",
	}
)

// killAt has one side die at a failpoint of a migration, and come back.
func (m *moving) killAt(n *testcluster.Node, failpoint string) {
	m.during(n.Config.Name+" dies at "+failpoint, func() {
		dies := m.arm(n, failpoint)
		m.traffic.advance(4)
		if strings.HasSuffix(failpoint, "-cancel") {
			m.target.PeerLink().Cut() // A source gives up on a target that it can't reach.
		}
		m.start()
		dies()
		m.release()
		n.Start()
		m.ends(metaraft.PlanDone)
	})
}

func TestAMigrationOutlivesEitherSideAtEachFailpoint(t *testing.T) {
	t.Parallel()
	inBothAckModes(t, func(t *testing.T, options testcluster.Options) {
		m := newMoving(t, options, fewRecords)
		for _, failpoint := range sourceFailpoints {
			m.killAt(m.source, failpoint)
		}
		for _, failpoint := range targetFailpoints {
			m.killAt(m.target, failpoint)
		}
		// Each side has only its own commit to go by.
		for _, h := range holds[1:] {
			m.during("both die in "+h.name, func() {
				h.reach(m)
				m.excused.Store(true)
				m.source.Kill()
				m.target.Kill()
				m.release()
				m.target.Start()
				m.source.Start()
				m.ends(metaraft.PlanDone)
			})
		}
	})
}

// Clients that wait for a slot urge commits, and so under traffic they would
// make up for one that a migration has left out.
func TestEachSideCommitsBeforeTheOtherReliesOnIt(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, fewRecords)
	for _, kill := range []struct {
		side      **testcluster.Node
		failpoint string
	}{{&m.source, "source-complete"}, {&m.target, "after-report-target-done"}} {
		n := *kill.side
		dies := m.arm(n, kill.failpoint)
		s := m.store.NewSession(t.Context())
		for i := range m.ledger.counters {
			m.ledger.count(s, i, 1, nil)
		}
		must(t, s.Flush())
		m.start()
		dies()
		n.Start()
		m.ends(metaraft.PlanDone)
		must(t, s.Close())
		m.audit()
	}
}

func TestAMigrationOutlivesTheMetaLeaderInEachPhase(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{MetaNodes: 3}, fewRecords)
	for _, h := range holds {
		m.during("the leader dies in "+h.name, func() {
			h.reach(m)
			leader := m.Leader()
			leader.Kill()
			m.release()
			m.ends(metaraft.PlanDone)
			leader.Start()
			m.WaitServing()
		})
	}
}

func TestMigrationsOutliveKillsAtRandomInstants(t *testing.T) {
	t.Parallel()
	inBothAckModes(t, func(t *testing.T, options testcluster.Options) {
		m, random := newMoving(t, options, fewRecords), rand.New(rand.NewPCG(5, 5))
		m.during("kills", func() {
			m.excused.Store(true)
			for range 4 {
				// A delay draws the migration out, so that kills fall all over it.
				m.source.PeerLink().Delay(5 * time.Millisecond)
				m.start()
				for range 1 + random.IntN(3) {
					m.traffic.advance(random.IntN(6))
					crash(m.Nodes()[random.IntN(len(m.Nodes()))])
				}
				m.release()
				m.ends(metaraft.PlanDone)
			}
		})
	})
}

func TestARollingRestartUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{MetaNodes: 3}, fewRecords)
	// A clean stop commits, so even replies from memory must stand.
	m.durable = true
	roll := func() {
		m.excused.Store(true)
		for _, n := range m.Nodes() {
			n.Restart()
			m.WaitServing()
		}
	}
	m.during("at rest", roll)
	m.during("in a migration", func() {
		m.holdMigrate()
		roll()
		m.release()
		m.ends(metaraft.PlanDone)
	})
	m.during("both sides of a migration come back at new addresses", func() {
		m.holdMigrate()
		m.excused.Store(true)
		for _, n := range m.Data {
			n.Stop()
		}
		for _, n := range m.Data {
			n.Readdress()
			n.Start()
		}
		m.ends(metaraft.PlanDone)
	})
}
