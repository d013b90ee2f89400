package testcluster_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster"
)

// cancel cancels the plan's latest migration, and returns what the command printed.
func (m *moving) cancel(flag string) string {
	m.t.Helper()
	plan := m.awaitPlan("a migration", func(p *node.Plan) bool { return p.LastMigration != 0 })
	return succeeds(m.t, m.command("cancel", fmt.Sprint(plan.LastMigration), flag).Wait())
}

func TestCancelInEachPhaseLeavesTheSlotsWithTheSource(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, fewRecords)
	for _, h := range holds {
		m.during("cancel in "+h.name, func() {
			h.reach(m)
			m.cancel("--detach")
			m.release()
			m.ends(metaraft.PlanCancelled)
		})
	}
	m.during("a move after all that", m.move)
}

func TestForceLosesOnlyWhatItSaysAndAReturningSideRevivesNothing(t *testing.T) {
	t.Parallel()
	m := newMoving(t, testcluster.Options{}, fewRecords)
	forceWithout := func(n *testcluster.Node, failpoint, loss string) {
		dies := m.arm(n, failpoint)
		m.WaitServing()
		m.start()
		dies()
		if said := m.cancel("--force"); !strings.Contains(said, loss) {
			t.Fatalf("cancel printed %q, want %q", said, loss)
		}
	}
	comeBack := func(n *testcluster.Node) {
		n.Start()
		testcluster.Eventually(t, n.Config.Name+" to hear that it was given up", func() bool {
			cluster := m.mapAt(n.Addr())
			return cluster != nil && len(cluster.Migrations) == 0
		})
	}

	// The target has committed a whole copy, which the traffic then makes stale.
	forceWithout(m.target, "before-report-target-done", "loss: every write and delete in slots 0-255")
	m.ends(metaraft.PlanCancelled)
	for key := range m.ledger.still {
		if len(m.ledger.still) > fewRecords/2 && travelling.Has(view.SlotOf([]byte(key))) {
			_, err := m.store.Delete(t.Context(), []byte(key))
			must(t, err)
			m.ledger.forget(key)
		}
	}
	comeBack(m.target)
	m.during("to the target that was given up", m.move)

	forceWithout(m.source, "source-migrate:2", "loss: every key of slots 0-255")
	m.source, m.target = m.target, m.source
	m.ends(metaraft.PlanCancelled)
	comeBack(m.target)
	lost := m.ledger.missing(t, m.store)
	if len(lost) == 0 {
		t.Fatal("the target has keys that it was never sent")
	}
	for key := range lost {
		if !travelling.Has(view.SlotOf([]byte(key))) {
			t.Fatalf("%s is lost, and its slot did not move", key)
		}
		m.ledger.forget(key)
	}
	m.during("to the source that was given up", m.move)
}
