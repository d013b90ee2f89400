// Package testcluster runs real Remuda clusters for tests, as child processes or
// in the test's own, and injects faults into them.
//
// No port is guessed. A node listens on ports that the kernel picks at each
// start, and advertises loopback proxies that last as long as the test. So all
// traffic passes through a [Link], and a node's address outlives its restarts.
//
// A package that starts child processes calls [Main] from its TestMain. Methods
// fail the test when they can't do their job, so call them from its goroutine.
// Package history checks what the clients saw.
package testcluster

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
	// InProcess runs the nodes in the test's process, under its race detector.
	// They can't be killed or paused then, and have no Env.
	InProcess bool
	// Memory is each data node's, in bytes.
	Memory         int64
	CommitInterval time.Duration
	CommitsOff     bool
	AckDurable     bool
}

func (o Options) data() node.DataConfig {
	data := node.DataConfig{Memory: cmp.Or(o.Memory, dataplane.MinMemory), AckDurable: o.AckDurable}
	if !o.CommitsOff {
		data.CommitInterval = cmp.Or(o.CommitInterval, 100*time.Millisecond)
	}
	return data
}

// Cluster is a running cluster. It ends with its test.
type Cluster struct {
	// Meta is m1, and Data is d1, d2 and so on.
	Meta *Node
	Data []*Node

	t       testing.TB
	dir     string
	options Options
}

// New starts a cluster, and returns once it serves.
func New(t testing.TB, options Options) *Cluster {
	t.Helper()
	c := &Cluster{t: t, dir: t.TempDir(), options: options}
	if options.DataNodes > 1 {
		c.spreadSlots()
	}
	c.Meta = c.newNode(view.Meta, "m1")
	c.Meta.Start()
	for range max(options.DataNodes, 1) {
		c.AddDataNode().Start()
	}
	c.WaitServing()
	return c
}

// spreadSlots founds the cluster as up does, and leaves its directories to the nodes.
func (c *Cluster) spreadSlots() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), Patience)
	defer cancel()
	config := node.UpConfig{Dir: c.dir, Listen: anyPort, DataNodes: c.options.DataNodes, Data: c.options.data(), Logger: zerolog.Nop()}
	config.Data.Memory *= int64(config.DataNodes)
	founded, err := node.Up(ctx, config)
	if err == nil {
		err = founded.Close()
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

// AddDataNode returns the next data node, not yet started.
func (c *Cluster) AddDataNode() *Node {
	c.t.Helper()
	n := c.newNode(view.Data, fmt.Sprintf("d%d", len(c.Data)+1))
	n.Config.Join = []string{c.Meta.Addr()}
	c.Data = append(c.Data, n)
	return n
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
	running := slices.DeleteFunc(append([]*Node{c.Meta}, c.Data...), func(n *Node) bool { return n.run == nil })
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
