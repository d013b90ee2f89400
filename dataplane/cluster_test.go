package dataplane

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// patience bounds every wait in these tests.
const patience = 60 * time.Second

// A gate is a kind of message that a test can hold back: a report, or one of these.
type gate string

const (
	streamRequests gate = "stream"
	pullRequests   gate = "pull"
)

// cluster is real servers around meta nodes that are one map.
type cluster struct {
	t     *testing.T
	ctx   context.Context
	nodes []*member

	mu       sync.Mutex
	current  *view.Map
	last     view.Migration // as it was when last changed
	reason   string
	legacies map[view.NodeID][]byte
	held     map[gate]chan struct{}
	reached  map[gate]int
	// claimedKeys replaces the number of keys that a source announces, unless it is zero.
	claimedKeys uint64
}

// member is one data node, and the meta nodes as it sees them.
type member struct {
	*cluster
	id     view.NodeID
	config StoreConfig
	logger zerolog.Logger

	// These are guarded by the cluster's lock. A deaf node is given no maps.
	server    *Server
	stored    *view.Map
	deaf      bool
	onRefresh func()
}

// newCluster starts n nodes, of which the first owns all slots.
func newCluster(t *testing.T, n int, adjust ...func(*StoreConfig)) *cluster {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	c := &cluster{
		t: t, ctx: ctx, current: &view.Map{Cluster: "test", Version: 1},
		legacies: map[view.NodeID][]byte{}, held: map[gate]chan struct{}{}, reached: map[gate]int{},
	}
	for i := range n {
		m := &member{cluster: c, id: view.NodeID(strings.Repeat(fmt.Sprint(i+1), 40))}
		m.config = StoreConfig{Dir: t.TempDir(), Memory: MinMemory, CommitInterval: 20 * time.Millisecond, Seed: 7, Log: view.LogID(i + 1)}
		for _, f := range adjust {
			f(&m.config)
		}
		c.nodes = append(c.nodes, m)
		c.current.Nodes = append(c.current.Nodes, view.Node{
			ID: m.id, Name: fmt.Sprint("n", i), Role: view.Data, View: view.View{Number: 1}, CommitsOff: m.config.CommitInterval == 0,
		})
	}
	c.current.Nodes[0].View.Slots = view.SlotRange(0, view.Slots-1)
	for _, m := range c.nodes {
		m.stored = c.current
	}
	for _, m := range c.nodes {
		m.start()
		t.Cleanup(m.stop)
	}
	return c
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// until waits for a condition that background work brings about.
func (c *cluster) until(what string, holds func() bool) {
	c.t.Helper()
	for ; !holds(); time.Sleep(time.Millisecond) {
		if c.ctx.Err() != nil {
			c.t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func locked[T any](c *cluster, read func() T) T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return read()
}

func (c *cluster) listen() net.Listener {
	l, err := new(net.ListenConfig).Listen(c.ctx, "tcp", "127.0.0.1:0")
	c.must(err)
	return l
}

// start runs the node from its directory and its stored map, at new addresses.
func (m *member) start() {
	s := NewServer(Config{Node: m.id, Meta: m, DialPeer: m.dialPeer, Logger: m.logger})
	s.SetMap(locked(m.cluster, func() *view.Map { return m.stored }))
	m.must(s.Open(m.ctx, m.config))
	clients, peers := m.listen(), m.listen()
	go func() { _ = s.Serve(clients) }()
	go func() { _ = s.ServePeers(peers) }()
	m.change(func(next *view.Map) {
		node := next.Node(m.id)
		m.server, node.Address, node.PeerAddress = s, clients.Addr().String(), peers.Addr().String()
	})
}

// stop also checks that no buffer has leaked.
func (m *member) stop() {
	s := locked(m.cluster, func() (s *Server) {
		s, m.server = m.server, nil
		return s
	})
	if s == nil {
		return
	}
	if err := s.Close(); err != nil {
		m.t.Errorf("close: %v", err)
	}
	if n := s.pool.Outstanding(); n != 0 {
		m.t.Errorf("%d bytes of buffers were not given back", n)
	}
}

func (m *member) stats() Stats { return locked(m.cluster, func() *Server { return m.server }).Stats() }

func (m *member) node() view.Node {
	return locked(m.cluster, func() view.Node { return *m.current.Node(m.id) })
}

func (m *member) setDeaf(deaf bool) { m.change(func(*view.Map) { m.deaf = deaf }) }

// change edits a copy of the map under the lock, and hands it out.
func (c *cluster) change(edit func(*view.Map)) {
	c.mu.Lock()
	next := *c.current
	next.Version, next.Nodes, next.Migrations = next.Version+1, slices.Clone(next.Nodes), slices.Clone(next.Migrations)
	edit(&next)
	c.current = &next
	var servers []*Server
	for _, m := range c.nodes {
		if m.server != nil && !m.deaf {
			m.stored, servers = &next, append(servers, m.server)
		}
	}
	c.mu.Unlock()
	for _, s := range servers {
		s.SetMap(&next)
	}
}

// spread returns once all nodes that listen have the changes so far.
func (c *cluster) spread() { c.change(func(*view.Map) {}) }

func remap(m *view.Map, slots *view.SlotSet, from, to view.NodeID) {
	loser, gainer := &m.Node(from).View, &m.Node(to).View
	*loser = view.View{Number: loser.Number + 1, Slots: loser.Slots.Without(slots)}
	*gainer = view.View{Number: gainer.Number + 1, Slots: gainer.Slots.Union(slots)}
}

func (c *cluster) begin(source, target *member, slots view.SlotSet) {
	c.change(func(m *view.Map) {
		c.last = view.Migration{ID: c.last.ID + 1, Source: source.id, Target: target.id, Slots: slots}
		m.Migrations = []view.Migration{c.last}
	})
}

// end waits until the migration is over, and returns it.
func (c *cluster) end() view.Migration {
	c.t.Helper()
	c.until("the migration is over", func() bool { return locked(c, func() bool { return len(c.current.Migrations) == 0 }) })
	c.spread()
	return locked(c, func() view.Migration { return c.last })
}

func (c *cluster) finish() {
	c.t.Helper()
	if !c.end().SourceDone {
		c.t.Fatalf("the migration was cancelled: %s", locked(c, func() string { return c.reason }))
	}
}

func (c *cluster) move(source, target *member, slots view.SlotSet) {
	c.t.Helper()
	c.begin(source, target, slots)
	c.finish()
}

// force ends the migration without one of its sides.
func (c *cluster) force(gone *member) {
	c.change(func(m *view.Map) {
		if m.Migrations = nil; gone.id == c.last.Target {
			remap(m, &c.last.Slots, c.last.Target, c.last.Source)
		}
	})
}

func (c *cluster) take(id view.MigrationID, report view.Report, reason string) {
	c.change(func(m *view.Map) {
		if len(m.Migrations) == 0 || c.last.ID != id {
			return
		}
		next := c.last.After(report)
		if next.Transferred && !c.last.Transferred {
			remap(m, &next.Slots, next.Source, next.Target)
		}
		if c.last, m.Migrations[0], c.reason = next, next, string(report)+": "+reason; next.Cancelled || next.SourceDone {
			m.Migrations = nil
		}
	})
}

func (m *member) Report(ctx context.Context, id view.MigrationID, report view.Report, reason string) error {
	if !m.pass(gate(report), ctx.Done()) {
		return ctx.Err()
	}
	m.take(id, report, reason)
	return nil
}

func (m *member) Retire(_ context.Context, number view.Number, points []byte) error {
	m.change(func(next *view.Map) {
		if node := next.Node(m.id); node.Standing == view.Leaving && node.View.Number == number {
			node.Standing, m.legacies[m.id] = view.Retired, points
		}
	})
	return nil
}

func (m *member) Points(_ context.Context, id view.NodeID) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if node := m.current.Node(id); node != nil && node.Standing != view.Retired {
		return nil, errors.New("it has not retired")
	}
	return m.legacies[id], nil
}

func (*member) ChangeLog(context.Context, view.LogChange) error { return errNoMeta }

func (m *member) Refresh() {
	if f := locked(m.cluster, func() func() { return m.onRefresh }); f != nil {
		f()
	}
}

// hold stops the messages of some kinds until release.
func (c *cluster) hold(gates ...gate) (release func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	released := make(chan struct{})
	for _, g := range gates {
		c.held[g], c.reached[g] = released, 0
	}
	return func() { close(released) }
}

func (c *cluster) pass(g gate, abandoned <-chan struct{}) bool {
	released := locked(c, func() chan struct{} {
		c.reached[g]++
		return c.held[g]
	})
	if released != nil {
		select {
		case <-released:
		case <-abandoned:
			return false
		}
	}
	return true
}

func (c *cluster) reach(g gate) {
	c.t.Helper()
	c.until("a "+string(g)+" message is sent", func() bool { return locked(c, func() bool { return c.reached[g] > 0 }) })
}

// gatedConn takes a node's requests to its peer through the gates.
type gatedConn struct {
	net.Conn
	cluster *cluster
	closed  <-chan struct{}
	close   func()
}

func (m *member) dialPeer(ctx context.Context, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	closed := make(chan struct{})
	return &gatedConn{conn, m.cluster, closed, sync.OnceFunc(func() { close(closed) })}, nil
}

func (c *gatedConn) Write(request []byte) (int, error) {
	kind := binary.LittleEndian.Uint32(request[24:])
	if keys := locked(c.cluster, func() uint64 { return c.cluster.claimedKeys }); keys != 0 && kind == 1 {
		request = peerRequest(kind, c.cluster.nodes[1].id, keys)
	}
	kinds := map[uint32]gate{2: streamRequests, 3: streamRequests, 4: pullRequests}
	if !c.cluster.pass(kinds[kind], c.closed) {
		return 0, net.ErrClosed
	}
	return c.Conn.Write(request)
}

func (c *gatedConn) Close() error {
	c.close()
	return c.Conn.Close()
}

func (c *cluster) dial() *client.Client {
	var addresses []string
	for _, m := range c.nodes {
		addresses = append(addresses, m.node().Address)
	}
	cl, err := client.Dial(c.ctx, addresses)
	c.must(err)
	c.t.Cleanup(func() { _ = cl.Close() })
	return cl
}

func keyOf(i int) []byte { return fmt.Append(nil, "key", i) }

// addToAll adds one to each of n counters, which must all have held before.
func addToAll(s *client.Session, n int, before int64) (err error) {
	for i := range n {
		s.Incr(keyOf(i), 1, func(r *client.Result) {
			if err == nil && (r.Err != nil || r.Int != before+1) {
				err = fmt.Errorf("%s went from %d to %d: %w", r.Key, before, r.Int, r.Err)
			}
		})
	}
	flushed := s.Flush()
	return errors.Join(flushed, err)
}

// fill creates n counters that hold one.
func (c *cluster) fill(n int) {
	s := c.dial().NewSession(c.ctx)
	c.must(errors.Join(addToAll(s, n, 0), s.Close()))
}

// expect checks by a scan and by the nodes' counts that there are just n counters, at a value.
func (c *cluster) expect(n int, value int64) {
	c.t.Helper()
	seen, counted := map[string]bool{}, 0
	for item, err := range c.dial().Scan(c.ctx, client.ScanOptions{Values: true}) {
		if c.must(err); seen[string(item.Key)] || string(item.Value) != fmt.Sprint(value) {
			c.t.Fatalf("%s holds %s, want %d; seen before: %t", item.Key, item.Value, value, seen[string(item.Key)])
		}
		seen[string(item.Key)] = true
	}
	for _, m := range c.nodes {
		if s := locked(c, func() *Server { return m.server }); s != nil {
			counted += int(s.Stats().Keys)
		}
	}
	if len(seen) != n || counted != n {
		c.t.Fatalf("a scan found %d keys and the nodes count %d, want %d", len(seen), counted, n)
	}
}

func (m *member) store() *store.Store {
	return locked(m.cluster, func() *Server { return m.server }).store.Load()
}
