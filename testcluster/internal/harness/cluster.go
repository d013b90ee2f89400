// Package harness runs real Remuda clusters for tests, as child processes or
// in the test's own, and injects faults into them.
//
// No port is guessed. A node listens on ports that the kernel picks at each
// start, and advertises loopback proxies that last as long as the test. So all
// traffic passes through a [Link], and a node's address outlives its restarts.
//
// A package that starts child processes calls [Main] from its TestMain. Methods
// fail the test when they can't do their job, so call them from its goroutine.
// Package history checks what the clients saw.
package harness

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

const anyPort = "127.0.0.1:0"

// Options describes a cluster. The zero value is a meta node and a data node in
// child processes, with default settings and the least memory.
type Options struct {
	// DataNodes is their number. More than one start with the slots spread evenly.
	DataNodes int
	// MetaNodes is their number: 1, 3 or 5.
	MetaNodes int
	// InProcess runs the nodes in the test's process, under its race detector.
	// They can't be killed or paused then, and have no Env.
	InProcess bool
	// Memory is each data node's, in bytes.
	Memory         int64
	CommitInterval time.Duration
	CommitsOff     bool
	AckDurable     bool

	// Shared is the URL of a shared tier, and Disk each data node's cache of it.
	Shared string
	Disk   int64
	// FailoverAfter turns automatic failover on. On a busy machine it may hit a healthy node.
	FailoverAfter time.Duration
	// Env is what every node needs to reach the tier, or to be secured.
	Env []string
	// Credentials are what the harness shows to nodes that Env has secured.
	Credentials node.Credentials
}

func (o Options) data() node.DataConfig {
	data := node.DataConfig{Memory: cmp.Or(o.Memory, dataplane.MinMemory), AckDurable: o.AckDurable, Shared: o.Shared, Disk: o.Disk}
	if !o.CommitsOff {
		data.CommitInterval = cmp.Or(o.CommitInterval, 100*time.Millisecond)
	}
	return data
}

// Cluster is a running cluster. It ends with its test.
type Cluster struct {
	// Metas is m1, m2 and so on, and Data d1, d2 and so on. Meta is m1.
	Metas, Data []*Node
	Meta        *Node

	t       testing.TB
	dir     string
	options Options
}

// New starts a cluster, and returns once it serves.
func New(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := Plan(t, options)
	if options.DataNodes > 1 {
		c.spreadSlots()
	}
	for _, n := range c.Nodes() {
		n.Start()
	}
	c.WaitServing()
	return c
}

// Plan returns a cluster of which no node has been started. Its slots will go
// to the first data node to join.
func Plan(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, dir: t.TempDir(), options: options}
	for range max(options.MetaNodes, 1) {
		c.AddMetaNode()
	}
	if c.Meta = c.Metas[0]; len(c.Metas) > 1 {
		for _, n := range c.Metas {
			n.Config.Join, n.Config.BootstrapExpect = c.MetaAddrs(), len(c.Metas)
		}
	}
	for range max(options.DataNodes, 1) {
		c.AddDataNode()
	}
	return c
}

// spreadSlots founds the cluster as up does, and leaves its directories to the nodes.
func (c *Cluster) spreadSlots() {
	c.t.Helper()
	if len(c.options.Env) > 0 {
		c.spreadSlotsInChild()
		return
	}
	ctx, cancel := context.WithTimeout(c.t.Context(), Patience)
	defer cancel()
	config := node.UpConfig{Dir: c.dir, Listen: anyPort, DataNodes: c.options.DataNodes, Data: c.options.data(), Logger: zerolog.Nop()}
	config.MetaNodes, config.FailoverAfter = len(c.Metas), -1
	config.Data.Memory *= int64(config.DataNodes)
	founded, err := node.Up(ctx, config)
	if err == nil {
		err = founded.Close()
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

// spreadSlotsInChild does without variables in the test's process, which parallel tests share.
func (c *Cluster) spreadSlotsInChild() {
	c.t.Helper()
	data := c.options.data()
	data.Memory *= int64(len(c.Data))
	process := Command{Env: c.options.Env, Args: append([]string{
		"up", "--dir", c.dir, "--listen", anyPort, "--data-nodes", fmt.Sprint(len(c.Data)), "--meta-nodes", fmt.Sprint(len(c.Metas)),
	}, serverArgs(data, -1)...)}.Start(c.t)
	process.Await("is up at")
	if result := process.Stop(); result.Code != 0 {
		c.t.Fatalf("up ended with %+v", result)
	}
}

// AddDataNode returns the next data node, not yet started.
func (c *Cluster) AddDataNode() *Node {
	c.t.Helper()
	n := c.newNode(view.Data, fmt.Sprintf("d%d", len(c.Data)+1))
	n.Config.Join = c.MetaAddrs()
	c.Data = append(c.Data, n)
	return n
}

// AddMetaNode returns the next meta node, not yet started, which joins the others.
func (c *Cluster) AddMetaNode() *Node {
	c.t.Helper()
	n := c.newNode(view.Meta, fmt.Sprintf("m%d", len(c.Metas)+1))
	n.Config.Join = c.MetaAddrs()
	c.Metas = append(c.Metas, n)
	return n
}

// Nodes returns the meta nodes and then the data nodes.
func (c *Cluster) Nodes() []*Node { return slices.Concat(c.Metas, c.Data) }

// MetaAddrs returns the client addresses of the meta nodes.
func (c *Cluster) MetaAddrs() (addresses []string) {
	for _, n := range c.Metas {
		addresses = append(addresses, n.Addr())
	}
	return addresses
}

// Leader waits until a meta node says that it leads, and returns it. It passes
// over those in except: one that has just been cut off may not know it yet.
func (c *Cluster) Leader(except ...*Node) (leader *Node) {
	c.t.Helper()
	Eventually(c.t, "a meta node to lead", func() bool {
		for _, n := range c.Metas {
			if !n.Exited() && !slices.Contains(except, n) && n.leads() {
				leader = n
				return true
			}
		}
		return false
	})
	return leader
}

// Addr returns d1's client address.
func (c *Cluster) Addr() string { return c.Data[0].Addr() }

// Command returns the command with args, aimed at d1.
func (c *Cluster) Command(args ...string) Command {
	return Command{Args: args, Env: []string{"REMUDA_ADDR=" + c.Addr()}}
}

// Run runs a command against d1, to its end.
func (c *Cluster) Run(args ...string) Result {
	c.t.Helper()
	return c.Command(args...).Start(c.t).Wait()
}

// WaitServing waits until each node that has been started, and not stopped,
// killed or waited for since, serves and knows the addresses of all such nodes.
func (c *Cluster) WaitServing() {
	c.t.Helper()
	running := slices.DeleteFunc(c.Nodes(), func(n *Node) bool { return n.run == nil })
	for _, n := range running {
		Eventually(c.t, "node "+n.Config.Name+" to serve", func() bool {
			if i := slices.IndexFunc(running, (*Node).Exited); i >= 0 {
				c.t.Fatalf("node %s has ended: %v", running[i].Config.Name, running[i].Wait())
			}
			status, _ := n.Status()
			return !slices.ContainsFunc(running, func(other *Node) bool {
				return !slices.ContainsFunc(status.Nodes, func(r node.Report) bool {
					return r.Name == other.Config.Name && r.Address == other.Addr() && r.State == dataplane.Serving
				})
			})
		})
	}
}

// Without returns all of nodes but one.
func Without(nodes []*Node, left *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *Node) bool { return n == left })
}
