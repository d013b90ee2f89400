package gossip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/remudadb/remuda/metaraft/view"
)

// network gives made-up host names to loopback listeners, and cuts hosts off.
type network struct {
	t     *testing.T
	mu    sync.Mutex
	hosts map[string]*host
	cut   map[string]bool
	conns []net.Conn
	// key is that of the hosts started from now on.
	key []byte
}

type host struct {
	*Gossip
	streams, packets net.Listener
	heard, accepted  atomic.Int64
	stop             func()
}

type countingListener struct {
	net.Listener
	count *atomic.Int64
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		l.count.Add(1)
	}
	return conn, err
}

func newNetwork(t *testing.T) *network {
	return &network{t: t, hosts: map[string]*host{}, cut: map[string]bool{}}
}

func mapOf(cluster view.ClusterID, nodes int) *view.Map {
	m := &view.Map{Cluster: cluster, Version: 1}
	for i := range nodes {
		m.Nodes = append(m.Nodes, view.Node{ID: view.NodeID(fmt.Sprint("n", i)), PeerAddress: fmt.Sprintf("host%d.invalid:9400", i)})
	}
	return m
}

// bumped returns the next map, in which a node has its next view.
func bumped(m *view.Map, node int) *view.Map {
	next := *m
	next.Version, next.Nodes = m.Version+1, slices.Clone(m.Nodes)
	next.Nodes[node].View.Number++
	return &next
}

func (n *network) listen() net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		n.t.Fatal(err)
	}
	return listener
}

func (n *network) dialer(from string, port func(*host) net.Listener) Dialer {
	return func(ctx context.Context, address string) (net.Conn, error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		to := n.hosts[address]
		if to == nil || n.cut[from] || n.cut[address] {
			return nil, errors.New("unreachable")
		}
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", port(to).Addr().String())
		if err == nil {
			n.conns = append(n.conns, conn)
		}
		return conn, err
	}
}

func (n *network) setCut(address string, cut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut[address] = cut
	for _, conn := range n.conns {
		conn.Close()
	}
	n.conns = nil
}

func (n *network) start(id view.NodeID, address string, m *view.Map) *host {
	h := &host{packets: n.listen()}
	h.streams = countingListener{n.listen(), &h.accepted}
	h.Gossip = New(Config{
		ID: id, Address: address, Key: n.key, probeInterval: 30 * time.Millisecond, Newer: func() { h.heard.Add(1) },
		DialStream:  n.dialer(address, func(h *host) net.Listener { return h.streams }),
		DialPackets: n.dialer(address, func(h *host) net.Listener { return h.packets }),
	})
	n.mu.Lock()
	n.hosts[address] = h
	n.mu.Unlock()
	ctx, cancel := context.WithCancel(n.t.Context())
	ended := make(chan error)
	go func() { ended <- h.Run(ctx, h.streams, h.packets) }()
	h.stop = sync.OnceFunc(func() {
		n.mu.Lock()
		delete(n.hosts, address)
		n.mu.Unlock()
		cancel()
		if err := <-ended; err != nil {
			n.t.Error(err)
		}
	})
	n.t.Cleanup(h.stop)
	h.Announce(m)
	return h
}

func (n *network) startAll(m *view.Map) (hosts []*host) {
	for i := range m.Nodes {
		hosts = append(hosts, n.start(m.Nodes[i].ID, m.Nodes[i].PeerAddress, m))
	}
	for i := range m.Nodes {
		n.agree(hosts, m.Nodes[i].ID, Alive)
	}
	return hosts
}

func (n *network) agree(hosts []*host, id view.NodeID, want Liveness) {
	n.t.Helper()
	for _, h := range hosts {
		eventually(n.t, fmt.Sprintf("%s to have %s %s", h.config.ID, id, want), func() bool { return h.Liveness(id) == want })
	}
}

func (n *network) hear(hosts ...*host) {
	n.t.Helper()
	for _, h := range hosts {
		before := h.heard.Load()
		eventually(n.t, fmt.Sprint(h.config.ID, " to hear of a newer map"), func() bool { return h.heard.Load() > before })
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func TestBumpReachesEveryNodeThatIsBehind(t *testing.T) {
	n, m := newNetwork(t), mapOf("c", 5)
	hosts := n.startAll(m)
	for _, h := range hosts {
		if h.heard.Load() != 0 {
			t.Fatalf("%s heard of a newer map, and there is none", h.config.ID)
		}
	}
	hosts[0].Announce(bumped(m, 0))
	n.hear(hosts[1:]...)
	if hosts[0].heard.Load() != 0 {
		t.Fatal("an older map passed for a newer one")
	}
}

func TestPartitionHealsAndMissedNewsArrives(t *testing.T) {
	n, m := newNetwork(t), mapOf("c", 3)
	hosts := n.startAll(m)
	n.setCut(m.Nodes[2].PeerAddress, true)
	hosts[0].Announce(bumped(m, 0))
	n.agree(hosts[:2], "n2", Dead)
	n.agree(hosts[2:], "n0", Dead)
	n.agree(hosts[2:], "n1", Dead)

	n.setCut(m.Nodes[2].PeerAddress, false)
	n.agree(hosts, "n2", Alive)
	n.agree(hosts, "n0", Alive)
	n.hear(hosts[2])
}

func TestNodeIsFoundAtAnAddressThatNoMapHas(t *testing.T) {
	n, m := newNetwork(t), mapOf("c", 3)
	hosts := n.startAll(m)
	hosts[2].stop()
	const address = "elsewhere.invalid:9400"
	moved := n.start("n2", address, m)
	for _, h := range hosts[:2] {
		eventually(t, "the new address", func() bool {
			entry := h.roster.find("n2")
			return entry.address == address && entry.liveness == Alive
		})
	}
	hosts[0].Announce(bumped(m, 0))
	n.hear(moved)
}

func TestOtherClusterIsRefused(t *testing.T) {
	n, ours, theirs := newNetwork(t), mapOf("ours", 2), bumped(mapOf("theirs", 2), 1)
	hosts := []*host{n.start("n0", ours.Nodes[0].PeerAddress, ours), n.start("n1", theirs.Nodes[1].PeerAddress, theirs)}
	// A join begins only when the one before it has ended.
	eventually(t, "attempts to join", func() bool { return hosts[0].accepted.Load() > 2 && hosts[1].accepted.Load() > 2 })
	if a, b, heard := hosts[0].Liveness("n1"), hosts[1].Liveness("n0"), hosts[0].heard.Load(); a != Unknown || b != Unknown || heard != 0 {
		t.Fatalf("the nodes have each other as %q and %q, and one heard %d bumps", a, b, heard)
	}
}

func TestSilentPeerHoldsUpNoSender(t *testing.T) {
	n := newNetwork(t)
	var dials atomic.Int64
	g := New(Config{DialPackets: func(ctx context.Context, _ string) (net.Conn, error) {
		dials.Add(1)
		<-ctx.Done()
		return nil, ctx.Err()
	}})
	m := mapOf("c", 2*maxRoutes)
	g.Announce(m)
	wires := newTransport(t.Context(), &g.config, g.roster, n.listen(), n.listen())
	for i := range m.Nodes {
		for range 2 * maxQueued {
			if _, err := wires.WriteToAddress([]byte("ping"), memberlist.Address{Name: string(m.Nodes[i].ID)}); err != nil {
				t.Fatal(err)
			}
		}
	}
	if wires.stop(); dials.Load() != maxRoutes {
		t.Fatalf("%d connections were tried, not %d", dials.Load(), maxRoutes)
	}
}

func TestOnlyAWellFormedNewerBumpIsNews(t *testing.T) {
	m := bumped(mapOf("c", 2), 1)
	for name, test := range map[string]struct {
		message []byte
		want    bool
	}{
		"same":           {bump{2, 1, "n1"}.encode(), false},
		"older":          {bump{1, 0, "n1"}.encode(), false},
		"unlisted node":  {bump{1, 9, "n9"}.encode(), false},
		"newer map":      {bump{3, 0, "n9"}.encode(), true},
		"newer view":     {bump{2, 2, "n1"}.encode(), true},
		"cut short":      {bump{3, 2, "n1"}.encode()[:bumpPrefix-1], false},
		"unknown format": {append([]byte{bumpFormat + 1}, bump{3, 2, "n1"}.encode()[1:]...), false},
	} {
		heard := false
		g := New(Config{ID: "n0", Newer: func() { heard = true }})
		g.Announce(m)
		if g.news.NotifyMsg(test.message); heard != test.want {
			t.Errorf("%s: heard is %v", name, heard)
		}
	}
}
