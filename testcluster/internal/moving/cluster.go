// Package moving keeps a cluster under traffic while its slots change owners, by
// migration or by failover, and then audits every key, answer and map.
package moving

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

const (
	// FewRecords fill several pages of a migration's stream.
	FewRecords   = 400
	fleetingKeys = 2
)

// Cluster is a cluster whose slots move, with a ledger of what it should hold.
// Its cases follow each other, each starting from where the last left the slots.
type Cluster struct {
	// Slowdown stretches the traffic's pauses, for tests whose faults last seconds.
	Slowdown int

	*harness.Cluster
	T       *testing.T
	Durable bool
	Store   *client.Client
	rivals  []*client.Client
	Ledger  *Ledger
	Traffic *workload.Traffic
	// Excused is set once the present case has ended a node, whose replies may be lost.
	Excused atomic.Bool

	// Source owns the travelling slots, and plan is the latest that was to give them to Target.
	Source, Target *harness.Node
	plan           metaraft.PlanID
}

// New starts a cluster, and loads its ledger with so many large records.
func New(t *testing.T, options harness.Options, records int) *Cluster {
	m := &Cluster{Cluster: harness.New(t, options), T: t, Durable: options.AckDurable}
	m.Source, m.Target, m.Store = m.Data[0], m.Data[1%len(m.Data)], harness.DialPatiently(t, m.Addr())
	for range 3 {
		m.rivals = append(m.rivals, harness.DialPatiently(t, m.Addr()))
	}
	m.Ledger = newLedger(t, m.Store, records)
	return m
}

// Operator asks the meta nodes first, as the faults mostly hit the others.
func (m *Cluster) Operator() *node.Operator {
	return node.NewOperator(m.Store.Map(), m.MetaAddrs(), harness.Patience)
}

// AtLeader starts a command that is aimed at the meta leader.
func (m *Cluster) AtLeader(args ...string) *harness.Process {
	return harness.Command{Args: append(args, "--addr", m.Leader().Addr())}.Start(m.T)
}

// StartPlan starts a plan that moves the travelling slots.
func (m *Cluster) StartPlan() {
	m.T.Helper()
	goal := metaraft.Goal{Kind: metaraft.Migrate, From: m.Source.Config.Name, To: m.Target.Config.Name, Slots: Travelling}
	plan, err := m.Operator().Start(m.T.Context(), goal, false)
	harness.Must(m.T, err)
	m.plan = plan.ID
}

// AwaitPlan returns the plan once holds is true of it.
func (m *Cluster) AwaitPlan(what string, holds func(*node.Plan) bool) (plan node.Plan) {
	m.T.Helper()
	operator := m.Operator()
	harness.Eventually(m.T, what, func() bool {
		var err error
		plan, err = operator.Await(m.T.Context(), m.plan, 200*time.Millisecond)
		harness.Must(m.T, err)
		return holds(&plan)
	})
	return plan
}

// Ends waits for the plan to end as wanted, with nobody's help.
func (m *Cluster) Ends(want metaraft.PlanState) {
	m.T.Helper()
	if plan := m.AwaitPlan("the plan to end", func(p *node.Plan) bool { return p.State.Ended() }); plan.State != want {
		m.T.Fatalf("the plan ended as %+v, want %s", plan, want)
	}
	if want == metaraft.PlanDone {
		m.Source, m.Target = m.Target, m.Source
	}
	m.owns(m.Source)
}

// owns fails unless the leader has n as the owner of the travelling slots.
func (m *Cluster) owns(n *harness.Node) {
	m.T.Helper()
	var cluster *view.Map
	harness.Eventually(m.T, "a map without migrations", func() bool {
		cluster = m.MapAt(m.Leader().Addr())
		return cluster != nil && len(cluster.Migrations) == 0
	})
	if owner := cluster.Owner(0); owner.Name != n.Config.Name || !owner.View.Slots.Covers(&Travelling) {
		m.T.Fatalf("%s owns %v, and %s should own %v", owner.Name, owner.View.Slots, n.Config.Name, Travelling)
	}
}

// Move gives the travelling slots to Target, which then becomes Source.
func (m *Cluster) Move() {
	m.T.Helper()
	m.StartPlan()
	m.Ends(metaraft.PlanDone)
}

// StatsOf asks n alone, since other nodes may be out of reach.
func (m *Cluster) StatsOf(n *harness.Node) dataplane.Stats {
	return node.Survey(m.T.Context(), &view.Map{Nodes: []view.Node{{HTTPAddress: n.HTTPLink().Addr()}}}).Nodes[0].Stats
}

// Audit compares the cluster with the ledger. No traffic may be running.
func (m *Cluster) Audit() {
	m.T.Helper()
	if m.T.Failed() {
		m.T.FailNow()
	}
	if lost := m.Ledger.Missing(m.T, m.Store); len(lost) > 0 {
		m.T.Fatalf("%d keys are lost, such as %s", len(lost), slices.Min(slices.Collect(maps.Keys(lost))))
	}
	counted := 0
	for _, n := range m.Data {
		if !n.Exited() {
			var stats dataplane.Stats
			harness.Eventually(m.T, n.Config.Name+" to be at rest", func() bool {
				stats = m.StatsOf(n)
				return stats.State == dataplane.Serving && stats.Migration == nil || stats.State == node.Retired
			})
			counted += int(stats.Keys)
		}
	}
	live, expired := len(m.Ledger.contents()), fleetingKeys+lapsingKeys*len(m.Ledger.diaries)
	if m.Traffic == nil {
		expired = 0
	}
	if counted < live || counted > live+expired {
		m.T.Fatalf("the nodes count %d keys, and hold %d and at most %d expired ones", counted, live, expired)
	}
}

// Arm restarts n with a failpoint. What it returns waits for n to die of that.
func (m *Cluster) Arm(n *harness.Node, failpoint string) (dies func()) {
	m.T.Helper()
	m.Excused.Store(true)
	n.Env = []string{"REMUDA_FAILPOINT=" + failpoint}
	n.Restart()
	n.Env = nil
	process := n.Process()
	return func() {
		m.T.Helper()
		name, _, _ := strings.Cut(failpoint, ":")
		if err := n.Wait(); !errors.Is(err, harness.ErrKilled) || !strings.Contains(process.Stderr(), "failpoint "+name+": killing") {
			m.T.Fatalf("%s did not die at %s: %v", n.Config.Name, failpoint, err)
		}
	}
}
