package migration_test

import (
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
)

// outlasts runs a case whose faults are all ended, after which the slots must move.
func (m migrating) outlasts(name string, faults func()) {
	m.During(name, func() {
		faults()
		m.release()
		m.Ends(metaraft.PlanDone)
	})
}

func (m migrating) awaitGivingUp() {
	m.T.Helper()
	m.AwaitPlan("an attempt to be given up", func(p *node.Plan) bool { return p.Reason != "" })
}

func TestAMigrationOutlastsPartitionsBeforeTheTransfer(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{MetaNodes: 3}, moving.FewRecords)
	m.outlasts("source from target", func() {
		m.Sever(m.Source, m.Target)
		m.StartPlan()
		m.awaitPhase(m.Source, "prepare")
		m.Traffic.Advance(10)
	})
	for _, side := range []**harness.Node{&m.Source, &m.Target} {
		m.outlasts((*side).Config.Name+" from the meta nodes", func() {
			m.severFromMetas(*side)
			m.StartPlan()
			m.awaitGivingUp()
			m.Traffic.Advance(10)
		})
	}
	m.outlasts("a frozen source from the meta nodes, until its report comes too late", func() {
		m.holdTransfer()
		m.awaitGivingUp()
	})
}

func TestAMigrationOutlastsPartitionsAfterTheTransfer(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{MetaNodes: 3}, moving.FewRecords)
	m.outlasts("source from target", func() {
		m.holdMigrate()
		m.Sever(m.Source, m.Target)
		m.Source.PeerLink().Heal()
		harness.Eventually(t, "operations to wait for records", func() bool { return m.StatsOf(m.Target).Migration.Pulls > 0 })
	})
	// With all its records, the target serves whoever is cut off.
	for _, h := range holds[4:] {
		m.outlasts("from the meta nodes in "+h.name, func() {
			h.reach(m)
			m.Traffic.Advance(10)
		})
	}
}

func TestAMigrationOutlastsAPausedSide(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, moving.FewRecords)
	for _, side := range []**harness.Node{&m.Source, &m.Target} {
		m.outlasts("a pause before the transfer", func() {
			m.holdPrepare()
			(*side).Pause()
			m.awaitGivingUp()
		})
		m.outlasts("a pause after the transfer", func() {
			m.holdMigrate()
			(*side).Pause()
			m.Source.PeerLink().Heal()
			m.AwaitPlan("the silence to show", func(p *node.Plan) bool { return len(p.Migrations) == 1 && p.Migrations[0].Trouble != "" })
		})
	}
}
