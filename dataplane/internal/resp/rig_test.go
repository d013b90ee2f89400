package resp

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// patience bounds every wait in these tests.
const patience = 60 * time.Second

const rigNode view.NodeID = "0123456789abcdef0123456789abcdef01234567"

// options is how a rig differs from an ordinary node.
type options struct {
	// memory is the budget; zero means 256 MiB.
	memory int64
	// tiny leaves the log 96 KiB of memory, so that records soon are cold.
	tiny bool
	// colliding gives all keys of a slot one hash.
	colliding  bool
	ackDurable bool
	// calm keeps the store from committing unasked, and so from allocating in the background.
	calm bool
	// unattached leaves it to the test to call attach.
	unattached bool
	// now is the store's clock; nil means time.Now.
	now func() time.Time
}

// rig is a server with a real store, on a loopback port, as the one node of its cluster.
type rig struct {
	t       testing.TB
	server  *Server
	store   *store.Store
	backend Backend
	address string
	// stop tells the connections that the node is stopping.
	stop context.CancelFunc
}

func newRig(t testing.TB, o options) *rig {
	t.Helper()
	r := &rig{t: t, server: NewServer(Config{Node: rigNode, Refresh: func() {}})}
	r.openStore(o)
	if !o.unattached {
		r.attach()
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r.address = listener.Addr().String()
	r.server.SetMap(&view.Map{Version: 1, Nodes: []view.Node{{
		ID: rigNode, Name: "one", Role: view.Data, Address: r.address, View: view.View{Number: 1, Slots: view.SlotRange(0, view.Slots-1)},
	}}})
	var stopping context.Context
	stopping, r.stop = context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer conn.Close()
				r.server.Serve(stopping, conn, nil)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		r.stop()
		running.Wait()
	})
	return r
}

func (r *rig) openStore(o options) {
	r.t.Helper()
	const kib = 1 << 10
	budget := mem.NewBudget(cmp.Or(o.memory, 256<<20))
	r.backend = Backend{Budget: budget, Pool: mem.NewPool(budget, int(budget.Total()/24)), AckDurable: o.ackDurable}
	config := store.Config{
		Dir: memfs.New(), Seed: 7, Log: 1, Budget: budget, Pool: r.backend.Pool,
		CommitInterval: 10 * time.Millisecond, Limits: store.DefaultLimits(budget.Total()), Now: o.now,
	}
	if o.tiny {
		// The log has a budget of its own, so that its share does not depend on the buffers.
		config.Budget = mem.NewBudget(2048 * kib)
		config.Budget.Charge((2048 - 96) * kib)
		config.Limits = store.Limits{
			Geometry:  hlog.Geometry{PageSize: 8 * kib, SegmentPages: 2},
			ChunkSize: 512, IndexFrame: 4 * kib, SegmentBuckets: 4, HashMask: 1<<32 - 1, Buffers: 16 * kib,
			Workers: 3, Fetchers: 4, PendingBytes: 64 * kib, LargeBytes: 64 * kib, SessionPending: 16,
			JournalFrame: 4 * kib, CommitSize: 32 * kib, JournalFile: 32 * kib, PartFrame: 4 * kib, PartSize: 16 * kib,
			Uploads: 3, Grace: time.Hour, Tick: 2 * time.Millisecond,
		}
	}
	if o.calm {
		config.CommitInterval, config.Limits.Tick = time.Hour, time.Hour
	}
	if o.colliding {
		config.Limits.HashMask = 0
	}
	var err error
	if r.store, err = store.Open(context.Background(), config); err != nil {
		r.t.Fatal(err)
	}
	r.backend.Store = r.store
	r.t.Cleanup(func() {
		// After a failure the store may be stuck.
		if !r.t.Failed() {
			if err := r.store.Close(); err != nil {
				r.t.Error(err)
			}
		}
	})
}

func (r *rig) attach() { r.server.Attach(r.backend) }

func (r *rig) dial() *peer { return dial(r.t, "tcp", r.address) }

// chill pushes all records of a tiny rig out of memory, and leaves no key behind.
func (p *peer) chill() {
	p.t.Helper()
	const rounds = 40
	p.write(strings.Repeat(encode("SET", "filler", strings.Repeat("x", 3500))+encode("DEL", "filler"), rounds))
	for range rounds {
		if got := p.read() + p.read(); got != "+OK\r\n:1\r\n" {
			p.t.Fatalf("filling the log: %q", got)
		}
	}
}

// peer is a client that deals in the protocol's own bytes. Any trouble ends the test.
type peer struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

func dial(t testing.TB, network, address string) *peer {
	t.Helper()
	conn, err := net.Dial(network, address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &peer{conn, t, bufio.NewReader(conn)}
}

// encode returns a request, or the reply that is an array of these strings.
func encode(args ...string) string {
	b := fmt.Appendf(nil, "*%d\r\n", len(args))
	for _, argument := range args {
		b = append(b, bulkOf(argument)...)
	}
	return string(b)
}

func bulkOf(text string) string { return "$" + strconv.Itoa(len(text)) + "\r\n" + text + "\r\n" }

func (p *peer) write(raw string) {
	p.t.Helper()
	_ = p.SetWriteDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(p.Conn, raw); err != nil {
		p.t.Fatalf("write: %v", err)
	}
}

func (p *peer) send(args ...string) {
	p.t.Helper()
	p.write(encode(args...))
}

// read returns one whole reply.
func (p *peer) read() string {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(patience))
	var reply []byte
	for left := 1; left > 0; left-- {
		line, err := p.reader.ReadBytes('\n')
		if reply = append(reply, line...); err != nil || len(line) < 3 {
			p.t.Fatalf("read: %v after %.200q", err, reply)
		}
		n, _ := strconv.Atoi(string(line[1 : len(line)-2]))
		switch kind := line[0]; {
		case n < 0:
		case kind == '*' || kind == '~':
			left += n
		case kind == '%':
			left += 2 * n
		case kind == '$' || kind == '=':
			reply = append(reply, make([]byte, n+2)...)
			if _, err := io.ReadFull(p.reader, reply[len(reply)-n-2:]); err != nil {
				p.t.Fatalf("read: %v after %.200q", err, reply)
			}
		}
	}
	return string(reply)
}

// rest returns all that comes until the server ends the connection.
func (p *peer) rest() string {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(patience))
	all, err := io.ReadAll(p.reader)
	if err != nil {
		p.t.Fatalf("read: %v after %.200q", err, all)
	}
	return string(all)
}

func (p *peer) do(args ...string) string {
	p.t.Helper()
	p.send(args...)
	return p.read()
}

// expect runs a command, and checks its reply.
func (p *peer) expect(want string, args ...string) {
	p.t.Helper()
	if got := p.do(args...); got != want {
		p.t.Fatalf("%.60q: got %.300q, want %.300q", args[:min(len(args), 12)], got, want)
	}
}
