package commands_test

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// leftBehind is how a meta node learns of a recovery: from a member, from the
// answer to its registration, or from the map, whichever comes first.
const leftBehind = "recovered without this node|not a member now|no longer lists it"

// admitsANode shows that the group decides: a data node joins through via, and
// every node of informed hears of it.
func admitsANode(t *testing.T, c *harness.Cluster, via *harness.Node, informed ...*harness.Node) {
	t.Helper()
	d := c.AddDataNode()
	d.Config.Join = []string{via.Addr()}
	d.Start()
	for _, n := range append(informed, d) {
		harness.Eventually(t, n.Config.Name+" to hear of "+d.Config.Name, func() bool { return slices.Contains(n.Members(), d.Config.Name) })
	}
}

func wantMembers(t *testing.T, n *harness.Node, want string) {
	t.Helper()
	harness.Eventually(t, n.Config.Name+" to list "+want, func() bool { return strings.Join(n.Members(), " ") == want })
}

func TestMetaNodesFormAGroupInAnyOrder(t *testing.T) {
	for _, order := range [][]int{{0, 1, 2}, {2, 1, 0}, {1, 0, 2}, {3, 4, 0, 2, 1}} {
		c := harness.Plan(t, harness.Options{MetaNodes: len(order)})
		c.Data[0].Start()
		for _, i := range order {
			// Each knows only of the one before it, and m1 of none.
			c.Metas[i].Config.Join = c.MetaAddrs()[max(i-1, 0):i]
			c.Metas[i].Start()
		}
		c.WaitServing()
		for _, n := range c.Nodes() {
			n.Kill()
		}
	}
}

func TestTheGroupOutlivesEachLeader(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3})
	fastest := time.Hour
	for range 3 {
		old := c.Leader()
		began := time.Now()
		old.Kill()
		c.Leader()
		t.Log("a new leader after", time.Since(began))
		fastest = min(fastest, time.Since(began))
		admitsANode(t, c, c.Data[0], c.Data[0])
		old.Start()
		c.WaitServing()
	}
	// The best of several, since the machine may be busy.
	if fastest > 1500*time.Millisecond {
		t.Errorf("the quickest election took %v", fastest)
	}
}

func TestNodesLeaveALeaderThatIsPausedOrCutOff(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3})
	for _, fault := range []struct{ begin, end func(*harness.Node) }{
		{(*harness.Node).Pause, (*harness.Node).Resume},
		{c.Isolate, func(*harness.Node) { c.Heal() }},
	} {
		old, began := c.Leader(), time.Now()
		fault.begin(old)
		admitsANode(t, c, c.Leader(old), c.Data[0])
		// A watch that sat the fault out would take 15 s.
		if took := time.Since(began); took > 10*time.Second {
			t.Errorf("d1 heard after %v", took)
		} else {
			t.Log("d1 heard after", took)
		}
		fault.end(old)
		c.WaitServing()
	}
}

func TestANodeCutOffFromTheLeaderAloneIsForwarded(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3})
	leader, d1 := c.Leader(), c.Data[0]
	c.Sever(leader, d1)
	admitsANode(t, c, leader, d1)
	// The pair is cut, and no other.
	c.Isolate(d1)
	admitsANode(t, c, leader, c.Data[1])
	if got := d1.Members(); slices.Contains(got, "d3") {
		t.Errorf("d1 is isolated, but lists %v", got)
	}
	c.Heal()
	c.WaitServing()
}

func TestMetaNodesJoinAndAreRemoved(t *testing.T) {
	c := harness.New(t, harness.Options{})
	harness.IsRefused(t, c.Run("meta", "remove", "m1"), "the last meta node")
	m2, m3 := c.AddMetaNode(), c.AddMetaNode()
	m2.Config.Join = []string{c.Addr()}
	m3.Config.Name = "m1"
	m3.Start()
	harness.EndsWith(t, m3, "the name m1 is taken")
	m3.Config.Name = "m3"
	m2.Start()
	m3.Start()
	c.WaitServing()

	leader := c.Leader()
	rest := harness.Without(c.Metas, leader)
	rest[0].Kill()
	harness.IsRefused(t, c.Run("meta", "remove", rest[1].Config.Name), "no quorum")
	harness.Succeeds(t, c.Run("meta", "remove", rest[0].Config.Name))
	rest[0].Start()
	harness.EndsWith(t, rest[0], "not a member now")
	harness.Succeeds(t, c.Run("meta", "remove", leader.Config.Name))
	harness.EndsWith(t, leader, "no longer lists it")
	wantMembers(t, c.Data[0], "d1 "+rest[1].Config.Name)
	admitsANode(t, c, c.Data[0], c.Data[0])
}

func TestNewMetaNodesDoNotOutvoteASurvivor(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3})
	old := c.Metas
	for _, n := range old[1:] {
		n.Kill()
	}
	for range 3 {
		c.AddMetaNode().Config.BootstrapExpect = 3
	}
	for _, n := range c.Metas[3:] {
		n.Config.Join = c.MetaAddrs()
		n.Start()
	}
	for _, n := range c.Metas[3:] {
		harness.Eventually(t, "a wait for the quorum", func() bool { return strings.Contains(n.Process().Stderr(), "no meta node leads") })
	}
	old[1].Start()
	old[2].Start()
	wantMembers(t, c.Metas[5], "d1 m1 m2 m3 m4 m5 m6")
}

func TestAMetaNodeOfAnotherClusterIsRefused(t *testing.T) {
	ours, theirs := harness.New(t, harness.Options{}), harness.New(t, harness.Options{})
	ours.Meta.Config.Join = []string{theirs.Addr()}
	ours.Meta.Restart()
	harness.EndsWith(t, ours.Meta, "m1 belongs to cluster")
}

func TestAGroupHealsWhenEveryAddressChanges(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3, DataNodes: 2})
	harness.Succeeds(t, c.Run("set", "k", "v"))
	for _, n := range c.Nodes() {
		n.Kill()
		n.Readdress()
	}
	for _, n := range slices.Backward(c.Nodes()) {
		n.Config.Join = []string{c.Meta.Addr()}
		n.Start()
	}
	c.WaitServing()
	if got := harness.Succeeds(t, c.Run("get", "k")); got != "v\n" {
		t.Errorf("got %q", got)
	}
}

func TestDataNodesServeAndRestartWithEveryMetaNodeDown(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3, DataNodes: 2})
	for _, n := range c.Metas {
		n.Kill()
	}
	for round, want := range []string{"1\n", "2\n", "3\n"} {
		// The keys lie on different nodes.
		for _, key := range []string{"a", "b"} {
			if got := harness.Succeeds(t, c.Run("incr", key)); got != want {
				t.Errorf("%s is %q, want %q", key, got, want)
			}
		}
		c.Data[round%2].Kill()
		c.Data[round%2].Start()
		c.WaitServing()
	}
}

func TestRecoveryFromASurvivorThatLagsKeepsOwnership(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 3})
	harness.IsRefused(t, c.Run("meta", "recover"), "which is a quorum")
	harness.Succeeds(t, c.Run("set", "b", "kept"))
	survivor, lost, d1 := c.Metas[0], c.Metas[1:], c.Data[0]
	survivor.Kill()
	admitsANode(t, c, d1, d1)
	d2 := c.Data[1]
	harness.Succeeds(t, c.Run("migrate", "--from", "d1", "--to", "d2", "--slots", "3300-3309")) // b is in the first.
	for _, n := range append(slices.Clone(lost), d2) {
		n.Kill()
	}
	survivor.Start()
	harness.IsRefused(t, c.Run("meta", "recover"), "can't ask d2")
	d2.Start()
	harness.Eventually(t, "d2 to answer", func() bool { return len(d2.Members()) > 0 })
	harness.Succeeds(t, c.Run("meta", "recover"))
	c.WaitServing()
	for _, n := range []*harness.Node{survivor, d1, d2} {
		wantMembers(t, n, "d1 d2 m1")
	}
	survivor.Restart()
	c.WaitServing()
	status, err := survivor.Status()
	harness.Must(t, err)
	if status.SlotsServed != 16384 || status.Nodes[2].SlotRanges.String() != "3300-3309" {
		t.Errorf("after the recovery: %+v", status)
	}
	if got := harness.Succeeds(t, c.Run("get", "b", "--addr", survivor.Addr())); got != "kept\n" {
		t.Errorf("got %q", got)
	}

	// Together, the lost nodes would be a quorum of the old group.
	for _, n := range lost {
		n.Start()
	}
	for _, n := range lost {
		harness.EndsWith(t, n, leftBehind)
		harness.Must(t, os.RemoveAll(n.Config.Dir))
	}
	for _, n := range lost {
		n.Start()
	}
	c.WaitServing()
	survivor.Kill()
	admitsANode(t, c, d1, d1, d2)
}

func TestRecoveryByForcePassesOverADataNode(t *testing.T) {
	c := harness.New(t, harness.Options{MetaNodes: 5, DataNodes: 2})
	for _, n := range append(slices.Clone(c.Metas[2:]), c.Data[1]) {
		n.Kill()
	}
	harness.Eventually(t, "the leader to be missed", func() bool {
		result := c.Run("meta", "recover", "--force")
		if result.Code != 0 {
			harness.IsRefused(t, result, "still has a leader")
		}
		return result.Code == 0 && strings.Contains(result.Stderr, "without asking d2")
	})
	harness.Eventually(t, "the other survivor to stop", func() bool { return c.Metas[0].Exited() || c.Metas[1].Exited() })
	replaced := c.Metas[slices.IndexFunc(c.Metas, (*harness.Node).Exited)]
	harness.EndsWith(t, replaced, leftBehind)
	c.Data[1].Start()
	c.WaitServing()
	wantMembers(t, c.Data[1], "d1 d2 "+c.Leader().Config.Name)
}

func TestUpKeepsItsMetaNodes(t *testing.T) {
	dir := t.TempDir()
	for _, flags := range [][]string{{}, {"--meta-nodes", "3"}, {}} {
		up := harness.Command{Args: append([]string{"up", "--dir", dir, "--listen", "127.0.0.1:0", "--memory", "128MiB"}, flags...)}.Start(t)
		at := up.Await(`is up at (\S+) `)
		if at == nil {
			t.Fatal(up.Wait())
		}
		_, err := os.Stat(dir + "/m3")
		if table := harness.Succeeds(t, harness.Run(t, "status", "--addr", at[0])); strings.Contains(table, "unreachable") || strings.Contains(table, "m3") != (err == nil) {
			t.Errorf("with %v:\n%s", flags, table)
		}
		harness.Succeeds(t, up.Stop())
	}
	harness.IsRefused(t, harness.Run(t, "up", "--dir", dir, "--listen", "127.0.0.1:0", "--meta-nodes", "1"), "holds 3 meta nodes")
}
