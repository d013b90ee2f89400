package testcluster_test

import (
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster"
)

// hold starts a migration, and keeps it in one phase until release.
type hold struct {
	name  string
	reach func(*moving)
}

var holds = []hold{
	{"sampling", (*moving).holdSampling},
	{"prepare", (*moving).holdPrepare},
	{"transfer", (*moving).holdTransfer},
	{"migrate", (*moving).holdMigrate},
	{"the target's complete", (*moving).holdTargetComplete},
	{"the source's complete", (*moving).holdSourceComplete},
}

// holdSampling keeps the news from the source, as sampling itself waits for nothing.
func (m *moving) holdSampling() {
	m.source.Pause()
	m.start()
	m.awaitMigration("to start", func(*view.Migration) bool { return true })
}

func (m *moving) holdPrepare() {
	m.target.PeerLink().Stall()
	m.start()
	m.awaitPhase(m.source, "prepare")
}

// holdTransfer leaves the source frozen, and unable to say so.
func (m *moving) holdTransfer() {
	m.holdPrepare()
	m.severFromMetas(m.source)
	m.target.PeerLink().Heal()
	m.awaitPhase(m.source, "transfer")
}

// holdMigrate leaves the target owning the slots, with none of their records.
func (m *moving) holdMigrate() {
	m.source.PeerLink().Stall()
	m.start()
	m.awaitPhase(m.source, "migrate")
	m.awaitPhase(m.target, "receive")
}

func (m *moving) holdTargetComplete() {
	m.holdMigrate()
	m.severFromMetas(m.target)
	m.source.PeerLink().Heal()
	m.awaitPhase(m.target, "complete")
}

func (m *moving) holdSourceComplete() {
	m.holdMigrate()
	m.severFromMetas(m.source)
	m.source.PeerLink().Heal()
	m.awaitMigration("to be done at the target", func(migration *view.Migration) bool { return migration.TargetDone })
}

// release ends every hold, pause and partition.
func (m *moving) release() {
	m.Heal()
	for _, n := range m.Data {
		if n.PeerLink().Heal(); !n.Exited() {
			n.Resume()
		}
	}
}

func (m *moving) severFromMetas(n *testcluster.Node) {
	// The leader comes last, since its patience with n starts to run out then.
	leader := m.Leader()
	for _, meta := range append(without(m.Metas, leader), leader) {
		m.Sever(n, meta)
	}
}

func (m *moving) awaitPhase(n *testcluster.Node, phase string) {
	m.t.Helper()
	testcluster.Eventually(m.t, n.Config.Name+" to reach "+phase, func() bool {
		migration := m.statsOf(n).Migration
		return migration != nil && migration.Phase == phase
	})
}

func (m *moving) awaitMigration(what string, holds func(*view.Migration) bool) {
	m.t.Helper()
	leader := m.Leader()
	testcluster.Eventually(m.t, "the migration "+what, func() bool {
		cluster := m.mapAt(leader.Addr())
		return cluster != nil && len(cluster.Migrations) == 1 && holds(&cluster.Migrations[0])
	})
}
