package harness

import (
	"slices"

	"github.com/remudadb/remuda/testcluster/internal/proxy"
)

// Sever silently drops all that passes between a and b, on every port, until
// [Cluster.Heal]. It outlasts their restarts.
//
// A proxy tells who has dialled by the process that holds the other socket. So
// partitions need child processes, and skip the test anywhere but on Linux.
func (c *Cluster) Sever(a, b *Node) {
	c.t.Helper()
	if a.inProcess {
		c.t.Fatal("nodes in the test's process can't be partitioned: leave out InProcess")
	}
	if !proxy.TellsDialers() {
		c.t.Skip("partitions need Linux's socket diagnostics")
	}
	a.shun(append(slices.Clone(a.shunned), b))
	b.shun(append(slices.Clone(b.shunned), a))
}

// Isolate severs n from every other node that has been added. Clients still reach it.
func (c *Cluster) Isolate(n *Node) {
	c.t.Helper()
	for _, other := range c.Nodes() {
		if other != n {
			c.Sever(n, other)
		}
	}
}

// Heal ends all partitions, and breaks the connections that lost bytes to one.
// Faults of a [Link] stay.
func (c *Cluster) Heal() {
	for _, n := range c.Nodes() {
		n.shun(nil)
	}
}

// shun has the node's links drop the connections that others make.
func (n *Node) shun(others []*Node) {
	n.shunned = others
	var blocks func(proxy.Socket) bool
	if len(others) > 0 {
		blocks = func(dialer proxy.Socket) bool {
			return slices.ContainsFunc(others, func(other *Node) bool { return dialer.HeldBy(int(other.pid.Load())) })
		}
	}
	for _, link := range []*proxy.Proxy{n.client, n.http, n.peer} {
		link.Block(blocks)
	}
}
