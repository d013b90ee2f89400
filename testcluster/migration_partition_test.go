package testcluster_test

import (
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster"
)

// outlasts runs a case whose faults are all ended, after which the slots must move.
func (m *moving) outlasts(name string, faults func()) {
	m.during(name, func() {
		faults()
		m.release()
		m.ends(metaraft.PlanDone)
	})
}

func (m *moving) awaitGivingUp() {
	m.t.Helper()
	m.awaitPlan("an attempt to be given up", func(p *node.Plan) bool { return p.Reason != "" })
}

func TestAMigrationOutlastsPartitionsBeforeTheTransfer(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{MetaNodes: 3}, fewRecords)
	m.outlasts("source from target", func() {
		m.Sever(m.source, m.target)
		m.start()
		m.awaitPhase(m.source, "prepare")
		m.traffic.advance(10)
	})
	for _, side := range []**testcluster.Node{&m.source, &m.target} {
		m.outlasts((*side).Config.Name+" from the meta nodes", func() {
			m.severFromMetas(*side)
			m.start()
			m.awaitGivingUp()
			m.traffic.advance(10)
		})
	}
	m.outlasts("a frozen source from the meta nodes, until its report comes too late", func() {
		m.holdTransfer()
		m.awaitGivingUp()
	})
}

func TestAMigrationOutlastsPartitionsAfterTheTransfer(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{MetaNodes: 3}, fewRecords)
	m.outlasts("source from target", func() {
		m.holdMigrate()
		m.Sever(m.source, m.target)
		m.source.PeerLink().Heal()
		testcluster.Eventually(t, "operations to wait for records", func() bool { return m.statsOf(m.target).Migration.Pulls > 0 })
	})
	// With all its records, the target serves whoever is cut off.
	for _, h := range holds[4:] {
		m.outlasts("from the meta nodes in "+h.name, func() {
			h.reach(m)
			m.traffic.advance(10)
		})
	}
}

func TestAMigrationOutlastsAPausedSide(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, fewRecords)
	for _, side := range []**testcluster.Node{&m.source, &m.target} {
		m.outlasts("a pause before the transfer", func() {
			m.holdPrepare()
			(*side).Pause()
			m.awaitGivingUp()
		})
		m.outlasts("a pause after the transfer", func() {
			m.holdMigrate()
			(*side).Pause()
			m.source.PeerLink().Heal()
			m.awaitPlan("the silence to show", func(p *node.Plan) bool { return len(p.Migrations) == 1 && p.Migrations[0].Trouble != "" })
		})
	}
}
