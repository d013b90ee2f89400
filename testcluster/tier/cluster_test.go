package tier_test

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
	"github.com/remudadb/remuda/testcluster/s3test"
)

// tiered is a moving cluster on a shared tier.
type tiered struct {
	*moving.Cluster
	// objects is the directory in which the tier's objects lie, and s3 its server, if any.
	objects string
	s3      *s3test.Server
}

// backend gives options a shared tier.
type backend func(*testing.T, *harness.Options) tiered

func inDirectory(t *testing.T, options *harness.Options) tiered {
	dir := t.TempDir()
	options.Shared = "file://" + dir
	return tiered{objects: dir}
}

func inS3(t *testing.T, options *harness.Options) tiered {
	server := s3test.Start(t)
	options.Shared, options.Env = server.URL("cluster"), server.Env()
	return tiered{objects: server.Dir() + "/cluster", s3: server}
}

func inFaultyS3(t *testing.T, options *harness.Options) tiered {
	c := inS3(t, options)
	c.s3.SetFaults(s3test.Faults{
		Seed: 1, Rate500: 0.04, Rate503: 0.04, RateCutBody: 0.04, RateLostReply: 0.04, Delay: 50 * time.Millisecond, DelayRate: 0.1,
	})
	return c
}

// newTiered starts three data nodes, unless options says otherwise. Their
// commits are far enough apart for each death to leave clients something to replay.
func newTiered(t *testing.T, in backend, options harness.Options, records int) tiered {
	options.DataNodes, options.CommitInterval = cmp.Or(options.DataNodes, 3), cmp.Or(options.CommitInterval, time.Second)
	c := in(t, &options)
	c.Cluster = moving.New(t, options, records)
	c.Slowdown = 5
	return c
}

// tierPlaces bounds the cases of all tests that run side by side.
var tierPlaces = make(chan struct{}, 8)

// sideBySide runs cases that mostly wait for leases to run out, and so more at
// once than there are processors.
func sideBySide(t *testing.T, cases map[string]func(*testing.T)) {
	var running sync.WaitGroup
	for name, test := range cases {
		running.Go(func() {
			tierPlaces <- struct{}{}
			defer func() { <-tierPlaces }()
			t.Run(name, test)
		})
	}
	running.Wait()
}

// lose has a node vanish with its disk. It may be dead already.
func (m tiered) lose(n *harness.Node) {
	m.T.Helper()
	if m.Excused.Store(true); !n.Exited() {
		n.Kill()
	}
	n.Erase()
}

func (m tiered) run(args ...string) string {
	m.T.Helper()
	return harness.Succeeds(m.T, m.AtLeader(args...).Wait())
}

func (m tiered) failOver(n *harness.Node) {
	m.T.Helper()
	m.run("failover", n.Config.Name)
	m.settle()
}

// awaitStatus returns the meta leader's status once holds is true of it.
func (m tiered) awaitStatus(what string, holds func(*node.Status) bool) (status node.Status) {
	m.T.Helper()
	leader, passed := m.Leader(), false
	defer func() {
		if text, _ := json.Marshal(status); !passed {
			m.T.Logf("the last status: %s", text)
		}
	}()
	harness.Eventually(m.T, what, func() bool {
		var err error
		if status, err = leader.Status(); m.T.Failed() {
			m.T.FailNow()
		}
		return err == nil && holds(&status)
	})
	passed = true
	return status
}

// settle waits until every slot is served, and none moves.
func (m tiered) settle() node.Status {
	m.T.Helper()
	return m.awaitStatus("the cluster to settle", func(s *node.Status) bool {
		return s.SlotsServed == view.Slots && len(s.Migrations)+len(s.Adoptions) == 0 && s.Plan == nil
	})
}

// idOf returns the id under which n is an active or retired member now.
func (m tiered) idOf(n *harness.Node) view.NodeID {
	m.T.Helper()
	living := func(r node.Report) bool { return r.Name == n.Config.Name && r.Standing != view.Failed }
	status := m.awaitStatus(n.Config.Name+" to be a member", func(s *node.Status) bool { return slices.ContainsFunc(s.Nodes, living) })
	return status.Nodes[slices.IndexFunc(status.Nodes, living)].ID
}

// awaitRebirth returns the report of n once it serves under another id than former.
func (m tiered) awaitRebirth(n *harness.Node, former view.NodeID) node.Report {
	m.T.Helper()
	reborn := func(r node.Report) bool {
		return r.Name == n.Config.Name && r.ID != former && r.State == dataplane.Serving
	}
	status := m.awaitStatus(n.Config.Name+" to join again", func(s *node.Status) bool {
		if n.Exited() {
			m.T.Fatalf("%s has ended: %v", n.Config.Name, n.Wait())
		}
		return slices.ContainsFunc(s.Nodes, reborn)
	})
	return status.Nodes[slices.IndexFunc(status.Nodes, reborn)]
}

// holdsForALease repeats check for a time that outlasts a lease.
func holdsForALease(check func()) {
	for end := time.Now().Add(view.LeaseTime + time.Second); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		check()
	}
}
