package harness

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/proxy"
)

// ErrKilled is the end of a node that was killed, by the test or by a failpoint.
var ErrKilled = errors.New("killed")

// Link is the way in to one port of a node, for everybody alike.
type Link interface {
	// Addr is what the node advertises.
	Addr() string
	// Cut breaks every connection, and each new one until Heal.
	Cut()
	// Stall silently holds all bytes back until Heal.
	Stall()
	// Delay slows each direction until Heal.
	Delay(time.Duration)
	// Heal ends all faults.
	Heal()
}

// Node is one node of a Cluster, through all its runs.
type Node struct {
	// Config and Env are read at each Start. Env adds variables, as in
	// "REMUDA_FAILPOINT=name:3". The endpoints and the logger are the harness's.
	Config node.Config
	Env    []string

	t                  testing.TB
	inProcess          bool
	clusterEnv         []string
	credentials        node.Credentials
	client, http, peer *proxy.Proxy
	// run is nil from the time a run is known to have ended until the next Start.
	run run
	// pid is that of the latest child process. shunned are the nodes that it is severed from.
	pid     atomic.Int64
	shunned []*Node
}

func (c *Cluster) newNode(role view.Role, name string) *Node {
	c.t.Helper()
	n := &Node{t: c.t, inProcess: c.options.InProcess, clusterEnv: c.options.Env, credentials: c.options.Credentials, Config: node.Config{
		Role: role, Name: name, Dir: filepath.Join(c.dir, name), Data: c.options.data(), FailoverAfter: cmp.Or(c.options.FailoverAfter, -1),
	}}
	n.Readdress()
	return n
}

// Readdress gives the node new links, which it advertises from its next Start.
// The old ones lead nowhere from now on.
func (n *Node) Readdress() {
	n.t.Helper()
	for _, link := range []**proxy.Proxy{&n.client, &n.http, &n.peer} {
		fresh, err := proxy.New()
		if err != nil {
			n.t.Fatal(err)
		}
		n.t.Cleanup(fresh.Close)
		if *link != nil {
			(*link).SetTarget("")
		}
		*link = fresh
	}
	n.shun(n.shunned)
}

// Addr returns the node's client address.
func (n *Node) Addr() string { return n.client.Addr() }

// ClientLink leads to the node's --listen port.
func (n *Node) ClientLink() Link { return n.client }

// HTTPLink leads to the node's HTTP port.
func (n *Node) HTTPLink() Link { return n.http }

// PeerLink leads to the node's peer port.
func (n *Node) PeerLink() Link { return n.peer }

// Start runs the node, and returns once it listens or has ended. Follow it with
// [Cluster.WaitServing], or with Wait if it is meant to fail.
func (n *Node) Start() {
	n.t.Helper()
	if n.run != nil {
		n.t.Fatalf("node %s has been started already", n.Config.Name)
	}
	config := n.Config
	config.Client = node.Endpoint{Listen: anyPort, Advertise: n.client.Addr()}
	config.HTTP = node.Endpoint{Listen: anyPort, Advertise: n.http.Addr()}
	config.Peer = node.Endpoint{Listen: anyPort, Advertise: n.peer.Addr()}
	var at node.Addresses
	switch env := slices.Concat(n.clusterEnv, n.Env); {
	case !n.inProcess:
		n.run, at = startChild(n.t, config, env, &n.pid)
	case len(env) == 0:
		n.run, at = startEmbedded(n.t, config)
	default:
		n.t.Fatal("a node in the test's process has no Env")
	}
	n.route(at)
}

func (n *Node) route(to node.Addresses) {
	n.client.SetTarget(to.Client)
	n.http.SetTarget(to.HTTP)
	n.peer.SetTarget(to.Peer)
}

// Exited reports whether the node is not running.
func (n *Node) Exited() bool { return n.run == nil || n.run.exited() }

// Wait waits for the node to end by itself. It returns [ErrKilled], the node's
// error, or nil after a clean stop.
func (n *Node) Wait() error {
	n.t.Helper()
	ended := n.current()
	Eventually(n.t, "the end of node "+n.Config.Name, ended.exited)
	// The kernel may give the ports to another test.
	n.route(node.Addresses{})
	n.run = nil
	return ended.result()
}

// Stop stops the node cleanly, and fails the test if the node reports an error.
func (n *Node) Stop() {
	n.t.Helper()
	n.current().stop()
	if err := n.Wait(); err != nil {
		n.t.Fatalf("stop node %s: %v", n.Config.Name, err)
	}
}

// Kill is kill -9. It fails the test if the node had ended with an error before.
func (n *Node) Kill() {
	n.t.Helper()
	n.Process().Kill()
	if err := n.Wait(); !errors.Is(err, ErrKilled) {
		n.t.Fatalf("node %s ended before it was killed: %v", n.Config.Name, err)
	}
}

// Erase deletes the directory of a node that is not running, as if its disk were lost.
func (n *Node) Erase() {
	n.t.Helper()
	if n.run != nil {
		n.t.Fatalf("node %s is running", n.Config.Name)
	}
	if err := os.RemoveAll(n.Config.Dir); err != nil {
		n.t.Fatal(err)
	}
}

// Restart is Stop and then Start.
func (n *Node) Restart() {
	n.t.Helper()
	n.Stop()
	n.Start()
}

// Crash is Kill and then Start.
func (n *Node) Crash() {
	n.t.Helper()
	n.Kill()
	n.Start()
}

// Pause freezes the node until Resume.
func (n *Node) Pause() { n.Process().Pause() }

// Resume lets a paused node go on.
func (n *Node) Resume() { n.Process().Resume() }

// Process returns the node's present child process.
func (n *Node) Process() *Process {
	n.t.Helper()
	c, ok := n.current().(child)
	if !ok {
		n.t.Fatalf("node %s runs in the test's process: leave out InProcess", n.Config.Name)
	}
	return c.Process
}

func (n *Node) current() run {
	n.t.Helper()
	if n.run == nil {
		n.t.Fatalf("node %s is not running", n.Config.Name)
	}
	return n.run
}

func (n *Node) context() context.Context { return node.WithCredentials(n.t.Context(), n.credentials) }

// Status surveys the cluster as this node's map has it.
func (n *Node) Status() (node.Status, error) {
	ctx, cancel := context.WithTimeout(n.context(), 10*time.Second)
	defer cancel()
	m, err := node.FetchMap(ctx, n.Addr())
	if err != nil {
		return node.Status{}, err
	}
	return node.Survey(ctx, m), nil
}

// Members returns the sorted names in this node's map, asking no other node.
// There are none if it does not answer, or has not joined.
func (n *Node) Members() (names []string) {
	ctx, cancel := context.WithTimeout(n.context(), 10*time.Second)
	defer cancel()
	m, err := node.FetchMap(ctx, n.Addr())
	if err != nil || m.Cluster == "" {
		return nil
	}
	for i := range m.Nodes {
		names = append(names, m.Nodes[i].Name)
	}
	slices.Sort(names)
	return names
}

func (n *Node) leads() bool {
	// The node may be paused.
	ctx, cancel := context.WithTimeout(n.context(), 500*time.Millisecond)
	defer cancel()
	return node.Survey(ctx, &view.Map{Nodes: []view.Node{{HTTPAddress: n.http.Addr()}}}).Nodes[0].Leader
}
