package commands_test

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestLaterNodesJoinThroughAnyNodeAndOwnNothing(t *testing.T) {
	c := harness.New(t, harness.Options{InProcess: true})
	d2 := c.AddDataNode()
	d2.Config.Join, d2.Config.Name = []string{c.Addr()}, "d1"
	d2.Start()
	if err := d2.Wait(); err == nil || !strings.Contains(err.Error(), "the name d1 is taken") {
		t.Fatalf("under a taken name: %v", err)
	}
	// It keeps trying while the meta node is away.
	c.Meta.Stop()
	d2.Config.Name = "d2"
	d2.Start()
	c.Meta.Start()
	c.WaitServing()
	status, err := c.Data[0].Status()
	harness.Must(t, err)
	if len(status.Nodes) != 3 || status.Nodes[1].Slots != 16384 || status.Nodes[2].Slots != 0 {
		t.Errorf("got %+v", status)
	}
}

func TestANodeOfAnotherClusterIsRefused(t *testing.T) {
	ours, theirs := harness.New(t, harness.Options{}), harness.New(t, harness.Options{InProcess: true})
	d1 := ours.Data[0]
	d1.Config.Join = []string{theirs.Addr()}
	d1.Restart()
	if err := d1.Wait(); err == nil || !strings.Contains(err.Error(), "exit code 1") || !strings.Contains(err.Error(), "d1 belongs to cluster") {
		t.Fatalf("got %v", err)
	}
	d1.Config.Join = nil
	d1.Start()
	ours.WaitServing()
}

func TestADataNodeRestartsAndMovesWithoutTheMetaNode(t *testing.T) {
	c := harness.New(t, harness.Options{})
	harness.Succeeds(t, c.Run("set", "k", "v"))
	c.Meta.Kill()
	c.Data[0].Kill()
	c.Data[0].Readdress()
	c.Data[0].Start()
	if table := harness.Succeeds(t, c.Run("status", "--wait", "2m")); !strings.Contains(table, "unreachable") {
		t.Errorf("the meta node is not shown as down:\n%s", table)
	}
	if got := harness.Succeeds(t, c.Run("get", "k")); got != "v\n" {
		t.Errorf("got %q", got)
	}
	c.Meta.Start()
	c.WaitServing()
	if got := harness.Succeeds(t, c.Run("get", "k", "--addr", c.Meta.Addr())); got != "v\n" {
		t.Errorf("by the meta node's map: %q", got)
	}
}

func TestAClusterHealsWhenEveryAddressChanges(t *testing.T) {
	c := harness.New(t, harness.Options{InProcess: true, DataNodes: 2})
	c.Meta.Stop()
	c.Meta.Readdress()
	for _, n := range c.Data {
		n.Stop()
		n.Readdress()
		n.Config.Join = []string{c.Meta.Addr()}
		n.Start()
	}
	c.Meta.Start()
	c.WaitServing()
	if status, err := c.Data[1].Status(); err != nil || status.SlotsServed != 16384 || len(status.Nodes) != 3 {
		t.Errorf("got %+v, %v", status, err)
	}
}
