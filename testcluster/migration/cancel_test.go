package migration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
)

// cancel cancels the plan's latest migration, and returns what the command printed.
func (m migrating) cancel(flag string) string {
	m.T.Helper()
	plan := m.AwaitPlan("a migration", func(p *node.Plan) bool { return p.LastMigration != 0 })
	return harness.Succeeds(m.T, m.AtLeader("cancel", fmt.Sprint(plan.LastMigration), flag).Wait())
}

func TestCancelInEachPhaseLeavesTheSlotsWithTheSource(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, moving.FewRecords)
	for _, h := range holds {
		m.During("cancel in "+h.name, func() {
			h.reach(m)
			m.cancel("--detach")
			m.release()
			m.Ends(metaraft.PlanCancelled)
		})
	}
	m.During("a move after all that", m.Move)
}

func TestForceLosesOnlyWhatItSaysAndAReturningSideRevivesNothing(t *testing.T) {
	t.Parallel()
	m := newMigrating(t, harness.Options{}, moving.FewRecords)
	forceWithout := func(n *harness.Node, failpoint, loss string) {
		dies := m.Arm(n, failpoint)
		m.WaitServing()
		m.StartPlan()
		dies()
		if said := m.cancel("--force"); !strings.Contains(said, loss) {
			t.Fatalf("cancel printed %q, want %q", said, loss)
		}
	}
	comeBack := func(n *harness.Node) {
		n.Start()
		harness.Eventually(t, n.Config.Name+" to hear that it was given up", func() bool {
			cluster := m.MapAt(n.Addr())
			return cluster != nil && len(cluster.Migrations) == 0
		})
	}

	// The target has committed a whole copy, which the traffic then makes stale.
	forceWithout(m.Target, "before-report-target-done", "loss: every write and delete in slots 0-255")
	m.Ends(metaraft.PlanCancelled)
	for key := range m.Ledger.Still {
		if len(m.Ledger.Still) > moving.FewRecords/2 && moving.Travelling.Has(view.SlotOf([]byte(key))) {
			_, err := m.Store.Delete(t.Context(), []byte(key))
			harness.Must(t, err)
			m.Ledger.Forget(key)
		}
	}
	comeBack(m.Target)
	m.During("to the target that was given up", m.Move)

	forceWithout(m.Source, "source-migrate:2", "loss: every key of slots 0-255")
	m.Source, m.Target = m.Target, m.Source
	m.Ends(metaraft.PlanCancelled)
	comeBack(m.Target)
	lost := m.Ledger.Missing(t, m.Store)
	if len(lost) == 0 {
		t.Fatal("the target has keys that it was never sent")
	}
	for key := range lost {
		if !moving.Travelling.Has(view.SlotOf([]byte(key))) {
			t.Fatalf("%s is lost, and its slot did not move", key)
		}
		m.Ledger.Forget(key)
	}
	m.During("to the source that was given up", m.Move)
}
