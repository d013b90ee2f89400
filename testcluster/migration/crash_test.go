package migration_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
)

// killAt has one side die at a failpoint of a migration, and come back.
func (m migrating) killAt(n *harness.Node, failpoint string) {
	m.During(n.Config.Name+" dies at "+failpoint, func() {
		dies := m.Arm(n, failpoint)
		m.Traffic.Advance(4)
		if strings.HasSuffix(failpoint, "-cancel") {
			m.Target.PeerLink().Cut() // A source gives up on a target that it can't reach.
		}
		m.StartPlan()
		dies()
		m.release()
		n.Start()
		m.Ends(metaraft.PlanDone)
	})
}

func TestAMigrationOutlivesEitherSideAtEachFailpoint(t *testing.T) {
	t.Parallel()
	harness.InBothAckModes(t, func(t *testing.T, options harness.Options) {
		m := newMigrating(t, options, moving.FewRecords)
		for _, failpoint := range moving.SourceFailpoints {
			m.killAt(m.Source, failpoint)
		}
		for _, failpoint := range moving.TargetFailpoints {
			m.killAt(m.Target, failpoint)
		}
		// Each side has only its own commit to go by.
		for _, h := range holds[1:] {
			m.During("both die in "+h.name, func() {
				h.reach(m)
				m.Excused.Store(true)
				m.Source.Kill()
				m.Target.Kill()
				m.release()
				m.Target.Start()
				m.Source.Start()
				m.Ends(metaraft.PlanDone)
			})
		}
	})
}

// Clients that wait for a slot urge commits, and so under traffic they would
// make up for one that a migration has left out.
func TestEachSideCommitsBeforeTheOtherReliesOnIt(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, moving.FewRecords)
	for _, kill := range []struct {
		side      **harness.Node
		failpoint string
	}{{&m.Source, "source-complete"}, {&m.Target, "after-report-target-done"}} {
		n := *kill.side
		dies := m.Arm(n, kill.failpoint)
		s := m.Store.NewSession(t.Context())
		for i := range m.Ledger.Counters {
			m.Ledger.Count(s, i, 1, nil)
		}
		harness.Must(t, s.Flush())
		m.StartPlan()
		dies()
		n.Start()
		m.Ends(metaraft.PlanDone)
		harness.Must(t, s.Close())
		m.Audit()
	}
}

func TestAMigrationOutlivesTheMetaLeaderInEachPhase(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{MetaNodes: 3}, moving.FewRecords)
	for _, h := range holds {
		m.During("the leader dies in "+h.name, func() {
			h.reach(m)
			leader := m.Leader()
			leader.Kill()
			m.release()
			m.Ends(metaraft.PlanDone)
			leader.Start()
			m.WaitServing()
		})
	}
}

func TestMigrationsOutliveKillsAtRandomInstants(t *testing.T) {
	t.Parallel()
	harness.InBothAckModes(t, func(t *testing.T, options harness.Options) {
		m, random := newMigrating(t, options, moving.FewRecords), rand.New(rand.NewPCG(5, 5))
		m.During("kills", func() {
			m.Excused.Store(true)
			for range 4 {
				// A delay draws the migration out, so that kills fall all over it.
				m.Source.PeerLink().Delay(5 * time.Millisecond)
				m.StartPlan()
				for range 1 + random.IntN(3) {
					m.Traffic.Advance(random.IntN(6))
					m.Nodes()[random.IntN(len(m.Nodes()))].Crash()
				}
				m.release()
				m.Ends(metaraft.PlanDone)
			}
		})
	})
}

func TestARollingRestartUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{MetaNodes: 3}, moving.FewRecords)
	// A clean stop commits, so even replies from memory must stand.
	m.Durable = true
	roll := func() {
		m.Excused.Store(true)
		for _, n := range m.Nodes() {
			n.Restart()
			m.WaitServing()
		}
	}
	m.During("at rest", roll)
	m.During("in a migration", func() {
		m.holdMigrate()
		roll()
		m.release()
		m.Ends(metaraft.PlanDone)
	})
	m.During("both sides of a migration come back at new addresses", func() {
		m.holdMigrate()
		m.Excused.Store(true)
		for _, n := range m.Data {
			n.Stop()
		}
		for _, n := range m.Data {
			n.Readdress()
			n.Start()
		}
		m.Ends(metaraft.PlanDone)
	})
}
