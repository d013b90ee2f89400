package migration_test

import (
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// hold starts a migration, and keeps it in one phase until release.
type hold struct {
	name  string
	reach func(migrating)
}

var holds = []hold{
	{"sampling", migrating.holdSampling},
	{"prepare", migrating.holdPrepare},
	{"transfer", migrating.holdTransfer},
	{"migrate", migrating.holdMigrate},
	{"the target's complete", migrating.holdTargetComplete},
	{"the source's complete", migrating.holdSourceComplete},
}

// holdSampling keeps the news from the source, as sampling itself waits for nothing.
func (m migrating) holdSampling() {
	m.Source.Pause()
	m.StartPlan()
	m.awaitMigration("to start", func(*view.Migration) bool { return true })
}

func (m migrating) holdPrepare() {
	m.Target.PeerLink().Stall()
	m.StartPlan()
	m.awaitPhase(m.Source, "prepare")
}

// holdTransfer leaves the source frozen, and unable to say so.
func (m migrating) holdTransfer() {
	m.holdPrepare()
	m.severFromMetas(m.Source)
	m.Target.PeerLink().Heal()
	m.awaitPhase(m.Source, "transfer")
}

// holdMigrate leaves the target owning the slots, with none of their records.
func (m migrating) holdMigrate() {
	m.Source.PeerLink().Stall()
	m.StartPlan()
	m.awaitPhase(m.Source, "migrate")
	m.awaitPhase(m.Target, "receive")
}

func (m migrating) holdTargetComplete() {
	m.holdMigrate()
	m.severFromMetas(m.Target)
	m.Source.PeerLink().Heal()
	m.awaitPhase(m.Target, "complete")
}

func (m migrating) holdSourceComplete() {
	m.holdMigrate()
	m.severFromMetas(m.Source)
	m.Source.PeerLink().Heal()
	m.awaitMigration("to be done at the target", func(migration *view.Migration) bool { return migration.TargetDone })
}

// release ends every hold, pause and partition.
func (m migrating) release() {
	m.Heal()
	for _, n := range m.Data {
		if n.PeerLink().Heal(); !n.Exited() {
			n.Resume()
		}
	}
}

func (m migrating) severFromMetas(n *harness.Node) {
	// The leader comes last, since its patience with n starts to run out then.
	leader := m.Leader()
	for _, meta := range append(harness.Without(m.Metas, leader), leader) {
		m.Sever(n, meta)
	}
}

func (m migrating) awaitPhase(n *harness.Node, phase string) {
	m.T.Helper()
	harness.Eventually(m.T, n.Config.Name+" to reach "+phase, func() bool {
		migration := m.StatsOf(n).Migration
		return migration != nil && migration.Phase == phase
	})
}

func (m migrating) awaitMigration(what string, holds func(*view.Migration) bool) {
	m.T.Helper()
	leader := m.Leader()
	harness.Eventually(m.T, "the migration "+what, func() bool {
		cluster := m.MapAt(leader.Addr())
		return cluster != nil && len(cluster.Migrations) == 1 && holds(&cluster.Migrations[0])
	})
}
