package resp

import (
	"bufio"
	"context"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/session"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// bubble is a client port on a fake clock. Its connections buffer nothing, so all
// that a client has not read is the server's to hold.
type bubble struct {
	Backend
	t        *testing.T
	fs       *memfs.FS
	server   *Server
	quota    *quota
	port     *session.Server
	listener pipeListener
	peers    []*peer
}

type pipeListener struct {
	net.Listener
	conns chan net.Conn
	ctx   context.Context
	close context.CancelFunc
}

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l pipeListener) Close() error {
	l.close()
	return nil
}

// inBubble ends by checking that the clients have left nothing behind.
func inBubble(t *testing.T, ackDurable bool, test func(*testing.T, *bubble)) {
	synctest.Test(t, func(t *testing.T) {
		const memory = 256 << 20
		b := &bubble{t: t, fs: memfs.New(), server: NewServer(Config{Node: rigNode, Refresh: func() {}})}
		b.Budget, b.AckDurable = mem.NewBudget(memory), ackDurable
		b.Pool = mem.NewPool(b.Budget, 4<<20)
		limits := store.DefaultLimits(memory)
		limits.Tick = time.Second
		var err error
		if b.Store, err = store.Open(context.Background(), store.Config{
			Dir: b.fs, Seed: 7, Log: 1, Budget: b.Budget, Pool: b.Pool, CommitInterval: time.Minute, Limits: limits,
		}); err != nil {
			t.Fatal(err)
		}
		b.server.Attach(b.Backend)
		b.server.SetMap(&view.Map{Version: 1, Nodes: []view.Node{dataNode(rigNode, "a:1", view.Active, 0, view.Slots-1)}})
		b.quota = &b.server.backend.Load().quota
		b.port = session.NewServer(rigNode, nil, b.server.Serve, zerolog.Nop())
		b.port.Attach(session.Backend(b.Backend))
		b.listener.conns = make(chan net.Conn)
		b.listener.ctx, b.listener.close = context.WithCancel(context.Background())
		go func() { _ = b.port.Serve(b.listener) }()
		t.Cleanup(b.end)
		test(t, b)
	})
}

func (b *bubble) end() {
	for _, p := range b.peers {
		p.Close()
	}
	b.port.Close()
	b.holdsNothing()
	if err := b.Store.Close(); err != nil {
		b.t.Error(err)
	}
	if b.Pool.Drain(); b.Pool.Outstanding() != 0 {
		b.t.Errorf("%d bytes of buffers were not given back", b.Pool.Outstanding())
	}
	// A bubble's clock stops with its test, and refused connections linger.
	time.Sleep(ioTimeout)
}

func (b *bubble) holdsNothing() {
	b.t.Helper()
	synctest.Wait()
	if held := [...]int64{b.quota.work.Held(), b.quota.large.Held(), b.quota.backlog.held.Load(), b.quota.queued.held.Load()}; held != [4]int64{} {
		b.t.Errorf("work, large requests, unread replies and transactions hold %v bytes", held)
	}
}

func (b *bubble) dial() *peer { return b.connect(net.Pipe()) }

func (b *bubble) connect(near, far net.Conn) *peer {
	b.listener.conns <- far
	p := &peer{near, b.t, bufio.NewReaderSize(near, 16)}
	b.peers = append(b.peers, p)
	return p
}

// push sends in the background, for as long as the server takes it.
func (p *peer) push(raw string) { go func() { _, _ = p.Write([]byte(raw)) }() }

// silent fails if the server sends anything for a while.
func (p *peer) silent(wait time.Duration) {
	p.t.Helper()
	_ = p.SetReadDeadline(time.Now().Add(wait))
	if early, _ := p.reader.Peek(1); len(early) > 0 {
		p.t.Fatalf("got %.100q too early", p.read())
	}
}

// gets checks the next reply.
func (p *peer) gets(want string) {
	p.t.Helper()
	if got := p.read(); got != want {
		p.t.Fatalf("got %.300q, want %.300q", got, want)
	}
}

// blockSyncs keeps anything from becoming durable, until release or the test's end.
func (b *bubble) blockSyncs() (release func()) {
	released := make(chan struct{})
	b.fs.SetHook(func(call memfs.Call) error {
		if call.Kind == memfs.Sync {
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(released) })
	b.t.Cleanup(release)
	return release
}

func (b *bubble) connected() int {
	synctest.Wait()
	n, _ := b.port.Counts()
	return n
}

func dataNode(id view.NodeID, address string, standing view.Standing, first, last view.Slot) view.Node {
	n := view.Node{ID: id, Role: view.Data, Address: address, PeerAddress: "peer:9", Standing: standing, View: view.View{Number: 1}}
	if first <= last {
		n.View.Slots = view.SlotRange(first, last)
	}
	return n
}
