package metaraft

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/view"
)

// herd is a group of several members in the test's process. A member has a new
// address at each start, which stands for a peer port with two services.
type herd struct {
	*testing.T
	ctx     context.Context
	configs []Config
	groups  []*Group

	mu sync.Mutex
	// raftPorts has the address of each member's Raft service, by that of its requests.
	raftPorts map[string]string
	seeds     view.Map
}

func newHerd(t *testing.T, size int) *herd {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	h := &herd{T: t, ctx: ctx, groups: make([]*Group, size), raftPorts: map[string]string{}, seeds: view.Map{Nodes: make([]view.Node, size)}}
	var starts sync.WaitGroup
	for i := range size {
		self := newApplicant(fmt.Sprint("m", i+1)).Node
		self.Role = view.Meta
		h.configs = append(h.configs, Config{
			Dir: filepath.Join(t.TempDir(), "raft"), Self: self, Expect: size, Seeds: h.seed,
			DialRaft: h.dialRaft, DialRequests: dialTCP, Logger: zerolog.Nop(),
		})
	}
	for i := range size {
		starts.Go(func() { h.start(i) })
	}
	if starts.Wait(); t.Failed() {
		t.FailNow()
	}
	return h
}

func (h *herd) seed(context.Context) []*view.Map {
	h.mu.Lock()
	defer h.mu.Unlock()
	return []*view.Map{{Nodes: slices.Clone(h.seeds.Nodes)}}
}

func (h *herd) dialRaft(ctx context.Context, address string) (net.Conn, error) {
	h.mu.Lock()
	target, known := h.raftPorts[address]
	h.mu.Unlock()
	if !known {
		return nil, errors.New("no such member")
	}
	return dialTCP(ctx, target)
}

func (h *herd) start(i int) {
	config := &h.configs[i]
	var errs [2]error
	config.Raft, errs[0] = net.Listen("tcp", "127.0.0.1:0")
	config.Requests, errs[1] = net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(errs[:]...); err != nil {
		h.Error(err)
		return
	}
	config.Self.PeerAddress = config.Requests.Addr().String()
	h.mu.Lock()
	h.raftPorts[config.Self.PeerAddress], h.seeds.Nodes[i] = config.Raft.Addr().String(), config.Self
	h.mu.Unlock()
	group, err := Start(h.ctx, *config)
	if err != nil {
		h.Error(err)
		return
	}
	h.groups[i] = group
	h.Cleanup(func() { group.Close() })
}

func (h *herd) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *herd) await(what string, holds func() bool) {
	h.Helper()
	for !holds() {
		if !pause(h.ctx, time.Millisecond) {
			h.Fatal("gave up waiting for", what)
		}
	}
}

// roles returns the leader and a follower.
func (h *herd) roles() (leader, follower int) {
	h.await("a leader", func() bool {
		leader = slices.IndexFunc(h.groups, (*Group).Leader)
		return leader >= 0
	})
	return leader, (leader + 1) % len(h.groups)
}

// client knows only the given members, and counts its dials.
func (h *herd) client(dials *atomic.Int32, members ...int) *Client {
	var addresses []string
	for _, i := range members {
		addresses = append(addresses, h.configs[i].Self.PeerAddress)
	}
	c := &Client{Logger: zerolog.Nop(), Locate: func(context.Context) ([]string, error) { return addresses, nil }}
	c.Dial = func(ctx context.Context, address string) (net.Conn, error) {
		dials.Add(1)
		return dialTCP(ctx, address)
	}
	h.Cleanup(c.Close)
	return c
}

// change raises the map's version, by moving d.
func (h *herd) change(c *Client, d *Applicant, step int) *view.Map {
	h.Helper()
	d.Node.Address = fmt.Sprint("127.0.0.1:", step+2)
	admission, err := c.Register(h.ctx, *d)
	h.must(err)
	return admission.Map
}

func TestAClientIsLedToTheLeaderAndKeepsItsConnection(t *testing.T) {
	h := newHerd(t, 3)
	leader, follower := h.roles()
	var dials atomic.Int32
	writer, watcher, d1 := h.client(&dials, follower), h.client(new(atomic.Int32), follower), newApplicant("d1")
	known := h.change(writer, &d1, 0)
	if order := writer.route.order(); order[0] != h.configs[leader].Self.PeerAddress && h.groups[leader].Leader() {
		t.Errorf("after a forwarded request the order is %v", order)
	}
	var times []time.Duration
	for step := 1; step <= 50; step++ {
		woken := make(chan *view.Map)
		go func() {
			m, _ := watcher.Watch(h.ctx, known)
			woken <- m
		}()
		began := time.Now()
		want := h.change(writer, &d1, step)
		if known = <-woken; !reflect.DeepEqual(known, want) {
			t.Fatalf("watched %+v, want %+v", known, want)
		}
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	t.Log("a command and its wake-up take", times[len(times)/2])
	// A busy machine may cause an election, and so a dial or two more.
	if dials.Load() > 6 {
		t.Errorf("51 commands took %d connections", dials.Load())
	}
}

func TestAMemberFarBehindInstallsASnapshot(t *testing.T) {
	h := newHerd(t, 3)
	leader, behind := h.roles()
	c, d1 := h.client(new(atomic.Int32), 0, 1, 2), newApplicant("d1")
	h.change(c, &d1, 0)
	h.must(h.groups[behind].Close())
	_, had := h.groups[behind].storage.LastEntry()
	step := 0
	h.await("the logs to be cut", func() bool {
		step++
		h.change(c, &d1, step)
		return !slices.ContainsFunc(h.groups, func(g *Group) bool {
			first, _ := g.storage.FirstIndex()
			return g != h.groups[behind] && first <= had+1
		})
	})
	h.start(behind)
	// The next command needs the member that was behind.
	h.must(h.groups[leader].Close())
	want := h.change(c, &d1, 0)
	for range 2 {
		h.await("the member to catch up", func() bool {
			current, _ := h.groups[behind].machine.current()
			return reflect.DeepEqual(current.Map(), want)
		})
		h.must(h.groups[behind].Close())
		h.start(behind)
	}
	if first, _ := h.groups[behind].storage.FirstIndex(); first <= had {
		t.Errorf("its log still starts at %d", first)
	}
}

func TestALeaderWithoutAQuorumDoesNotRead(t *testing.T) {
	h := newHerd(t, 3)
	d1 := newApplicant("d1")
	h.change(h.client(new(atomic.Int32), 0), &d1, 0)
	leader, _ := h.roles()
	for i, g := range h.groups {
		if i != leader {
			h.must(g.Close())
		}
	}
	if _, err := h.groups[leader].read(); err == nil {
		t.Error("the read succeeded")
	}
}

func TestRaftConnectsOnlyToTheMemberThatItMeans(t *testing.T) {
	ours, theirs := newHerd(t, 3), newHerd(t, 1)
	stranger, s := theirs.configs[0].Self, &stream{group: ours.groups[0]}
	ours.mu.Lock()
	ours.raftPorts[stranger.PeerAddress] = theirs.configs[0].Raft.Addr().String()
	ours.mu.Unlock()
	if _, err := s.connect(stranger.ID, stranger.PeerAddress); err == nil || !strings.Contains(err.Error(), "the other end is in cluster") {
		t.Errorf("to another cluster: %v", err)
	}
	if _, err := s.connect(ours.configs[1].Self.ID, ours.configs[2].Self.PeerAddress); err == nil || !strings.Contains(err.Error(), "another node") {
		t.Errorf("to another member: %v", err)
	}
}

func TestAMemberThatARecoveryLeftBehindServesNoNewerClient(t *testing.T) {
	h := newHerd(t, 1)
	c, d1 := h.client(new(atomic.Int32), 0), newApplicant("d1")
	recovered := *h.change(c, &d1, 0)
	recovered.Version += 1e12
	c.Known = func() *view.Map { return &recovered }
	if err := c.post(h.ctx, h.configs[0].Self.PeerAddress, mapPath, answerTime, struct{}{}, new(view.Map)); err == nil || isRefusal(err) {
		t.Errorf("got %v, want an error that sends the client on", err)
	}
	select {
	case err := <-h.groups[0].Failed():
		if !strings.Contains(err.Error(), "recovered without") {
			t.Errorf("the member failed with %v", err)
		}
	default:
		t.Error("the member goes on")
	}
}

func TestWhoFoundsAGroup(t *testing.T) {
	all, ours := []view.NodeID{"a", "b", "c"}, charter{Cluster: "ours"}
	fresh := func(id view.NodeID, fellows ...view.NodeID) greeting {
		return greeting{Node: view.Node{ID: id, Name: string(id)}, Expect: 3, Fellows: fellows}
	}
	a, b, c := fresh("a", all...), fresh("b", all...), fresh("c", all...)
	for name, test := range map[string]struct {
		own      greeting
		others   []greeting
		existing view.ClusterID
		founders int
		join     charter
	}{
		"all agree":               {own: a, others: []greeting{b, c}, founders: 3},
		"not the lowest id":       {own: b, others: []greeting{a, c}},
		"too few":                 {own: a, others: []greeting{fresh("b", "a", "b")}},
		"one counts another":      {own: a, others: []greeting{b, fresh("c", "b", "c", "d")}},
		"one expects five":        {own: a, others: []greeting{b, c, {Node: view.Node{ID: "d"}, Expect: 5}}},
		"a data node has a map":   {own: a, others: []greeting{b, c}, existing: "ours"},
		"a peer has state":        {own: a, others: []greeting{b, c, {Charter: ours}}, join: ours},
		"the group was recovered": {own: a, others: []greeting{{Charter: ours}, {Charter: charter{"ours", 1}}}, join: charter{"ours", 1}},
		"it only joins":           {own: greeting{Node: a.Node}},
	} {
		if v, err := decide(&test.own, test.others, test.existing); err != nil || len(v.founders) != test.founders || v.join != test.join {
			t.Errorf("%s: %+v, %v", name, v, err)
		}
	}
	c.Node.Name = "b"
	if _, err := decide(&c, []greeting{a, b}, ""); err == nil || !strings.Contains(err.Error(), "the name b is taken") {
		t.Errorf("under a taken name: %v", err)
	}
}
