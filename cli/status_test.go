package cli

import (
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func TestStatusTableShowsRecoveryAndTrouble(t *testing.T) {
	data := func(name string, stats dataplane.Stats) node.Report {
		return node.Report{Name: name, Role: view.Data, Address: "h:1", View: 1, Slots: 8192, Stats: stats}
	}
	status := node.Status{SlotsServed: 8192, Nodes: []node.Report{
		{Name: "m1", Role: view.Meta, Address: "h:2", Leader: true, Stats: dataplane.Stats{State: dataplane.Serving}},
		data("d1", dataplane.Stats{State: dataplane.Recovering, Recovered: 0.425}),
		data("d2", dataplane.Stats{
			State: dataplane.Serving, Trouble: "the disk is full\x1b[2J", Keys: 1234, MemoryBytes: 64 << 20, DiskBytes: 3 << 30, DurableCommit: 7,
		}),
	}}
	const want = `NAME  ROLE  STATE              ADDRESS  VIEW  SLOTS  KEYS   MEMORY  DISK     COMMIT
m1    meta  leader             h:2      -     -      -      -       -        -
d1    data  recovering (42%)   h:1      1     8192   -      -       -        -
d2    data  serving, troubled  h:1      1     8192   1,234  64 MiB  3.0 GiB  7

d2: "the disk is full\x1b[2J"
8192 of 16384 slots served
`
	var got strings.Builder
	if err := printStatus(&got, status); err != nil || got.String() != want {
		t.Errorf("got (%v)\n%s", err, &got)
	}
	if reason := unservedReason(status); reason != "node d1 is recovering (42%)" {
		t.Errorf("the reason is %q", reason)
	}
}
