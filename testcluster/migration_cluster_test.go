package testcluster_test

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
	"github.com/remudadb/remuda/testcluster"
)

const (
	// fewRecords fill several pages of a migration's stream.
	fewRecords   = 400
	fleetingKeys = 2
)

// moving is a cluster whose slots move, with a ledger of what it should hold.
// Its cases follow each other, each starting from where the last left the slots.
type moving struct {
	// slowdown stretches the traffic's pauses, for tests whose faults last seconds.
	slowdown int

	*testcluster.Cluster
	t       *testing.T
	durable bool
	store   *client.Client
	rivals  []*client.Client
	ledger  *ledger
	traffic *traffic
	// excused is set once the present case has ended a node, whose replies may be lost.
	excused atomic.Bool

	// source owns the travelling slots, and plan is the latest that was to give them to target.
	source, target *testcluster.Node
	plan           metaraft.PlanID
}

func newMoving(t *testing.T, options testcluster.Options, records int) *moving {
	// A commit by the clock would hide one that a migration has left out.
	options.DataNodes, options.CommitInterval = 2, time.Minute
	return newMovingAsGiven(t, options, records)
}

func newMovingAsGiven(t *testing.T, options testcluster.Options, records int) *moving {
	m := &moving{Cluster: testcluster.New(t, options), t: t, durable: options.AckDurable}
	m.source, m.target, m.store = m.Data[0], m.Data[1%len(m.Data)], dialPatiently(t, m.Addr())
	for range 3 {
		m.rivals = append(m.rivals, dialPatiently(t, m.Addr()))
	}
	m.ledger = newLedger(t, m.store, records)
	return m
}

// operator asks the meta nodes first, as the faults mostly hit the others.
func (m *moving) operator() *node.Operator {
	return node.NewOperator(m.store.Map(), m.MetaAddrs(), testcluster.Patience)
}

// command starts a command that is aimed at the meta leader.
func (m *moving) command(args ...string) *testcluster.Process {
	return testcluster.Command{Args: append(args, "--addr", m.Leader().Addr())}.Start(m.t)
}

// start starts a plan that moves the travelling slots.
func (m *moving) start() {
	m.t.Helper()
	goal := metaraft.Goal{Kind: metaraft.Migrate, From: m.source.Config.Name, To: m.target.Config.Name, Slots: travelling}
	plan, err := m.operator().Start(m.t.Context(), goal, false)
	must(m.t, err)
	m.plan = plan.ID
}

// awaitPlan returns the plan once holds is true of it.
func (m *moving) awaitPlan(what string, holds func(*node.Plan) bool) (plan node.Plan) {
	m.t.Helper()
	operator := m.operator()
	testcluster.Eventually(m.t, what, func() bool {
		var err error
		plan, err = operator.Await(m.t.Context(), m.plan, 200*time.Millisecond)
		must(m.t, err)
		return holds(&plan)
	})
	return plan
}

// ends waits for the plan to end as wanted, with nobody's help.
func (m *moving) ends(want metaraft.PlanState) {
	m.t.Helper()
	if plan := m.awaitPlan("the plan to end", func(p *node.Plan) bool { return p.State.Ended() }); plan.State != want {
		m.t.Fatalf("the plan ended as %+v, want %s", plan, want)
	}
	if want == metaraft.PlanDone {
		m.source, m.target = m.target, m.source
	}
	m.owns(m.source)
}

// owns fails unless the leader has n as the owner of the travelling slots.
func (m *moving) owns(n *testcluster.Node) {
	m.t.Helper()
	var cluster *view.Map
	testcluster.Eventually(m.t, "a map without migrations", func() bool {
		cluster = m.mapAt(m.Leader().Addr())
		return cluster != nil && len(cluster.Migrations) == 0
	})
	if owner := cluster.Owner(0); owner.Name != n.Config.Name || !owner.View.Slots.Covers(&travelling) {
		m.t.Fatalf("%s owns %v, and %s should own %v", owner.Name, owner.View.Slots, n.Config.Name, travelling)
	}
}

func (m *moving) move() {
	m.t.Helper()
	m.start()
	m.ends(metaraft.PlanDone)
}

// statsOf asks n alone, since other nodes may be out of reach.
func (m *moving) statsOf(n *testcluster.Node) dataplane.Stats {
	return node.Survey(m.t.Context(), &view.Map{Nodes: []view.Node{{HTTPAddress: n.HTTPLink().Addr()}}}).Nodes[0].Stats
}

// audit compares the cluster with the ledger. No traffic may be running.
func (m *moving) audit() {
	m.t.Helper()
	if m.t.Failed() {
		m.t.FailNow()
	}
	if lost := m.ledger.missing(m.t, m.store); len(lost) > 0 {
		m.t.Fatalf("%d keys are lost, such as %s", len(lost), slices.Min(slices.Collect(maps.Keys(lost))))
	}
	counted := 0
	for _, n := range m.Data {
		if !n.Exited() {
			var stats dataplane.Stats
			testcluster.Eventually(m.t, n.Config.Name+" to be at rest", func() bool {
				stats = m.statsOf(n)
				return stats.State == dataplane.Serving && stats.Migration == nil || stats.State == node.Retired
			})
			counted += int(stats.Keys)
		}
	}
	live, expired := len(m.ledger.contents()), fleetingKeys+lapsingKeys*len(m.ledger.diaries)
	if m.traffic == nil {
		expired = 0
	}
	if counted < live || counted > live+expired {
		m.t.Fatalf("the nodes count %d keys, and hold %d and at most %d expired ones", counted, live, expired)
	}
}

// arm restarts n with a failpoint. What it returns waits for n to die of that.
func (m *moving) arm(n *testcluster.Node, failpoint string) (dies func()) {
	m.t.Helper()
	m.excused.Store(true)
	n.Env = []string{"REMUDA_FAILPOINT=" + failpoint}
	n.Restart()
	n.Env = nil
	process := n.Process()
	return func() {
		m.t.Helper()
		name, _, _ := strings.Cut(failpoint, ":")
		if err := n.Wait(); !errors.Is(err, testcluster.ErrKilled) || !strings.Contains(process.Stderr(), "failpoint "+name+": killing") {
			m.t.Fatalf("%s did not die at %s: %v", n.Config.Name, failpoint, err)
		}
	}
}
