// Package session serves the native protocol: it reads batches, runs them on
// the store, and keeps each session's replies until the client has them.
//
// The goroutine that reads a batch executes it and writes the reply. A second
// one exists only while a session waits for the disk, or passes on a commit.
package session

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// maxConnections also bounds sessions without a connection. Memory may set a lower limit.
	maxConnections = 1 << 16
	// maxUncharged bounds the connections of a node that has no store to charge them to.
	maxUncharged = 2048
	// maxRefusing bounds the refused connections whose protocol is being found out. Others are just closed.
	maxRefusing = 256
	// connectionCost is the memory of an idle connection with its session.
	connectionCost = 8 << 10
	// tlsCost is what TLS adds: it keeps buffers for the longest records that have come.
	tlsCost = 48 << 10
	// ioTimeout is how long a peer may take for each piece of a frame.
	ioTimeout = 10 * time.Second
	// congestedTimeout is how long it may take nothing while others wait for memory.
	congestedTimeout = time.Second
	// sessionTimeout is how long a session outlives its connection.
	sessionTimeout = 10 * time.Minute
)

var errStopping = errors.New("the node is stopping")

// Cluster is what a server asks of the meta nodes.
type Cluster interface {
	// Refresh says that there may be a newer map. It does not block.
	Refresh()
	// Points returns the final points of a node that has left, or nil if none are kept.
	Points(ctx context.Context, node view.NodeID) ([]byte, error)
}

// Backend is what a server needs to serve sessions.
type Backend struct {
	Store  *store.Store
	Budget *mem.Budget
	Pool   *mem.Pool
	// AckDurable holds each reply until what it wrote or saw is durable.
	AckDurable bool
}

// Guest serves a connection whose first bytes, which have been read, are not the
// native protocol's. It returns soon after stopping ends. If that has ended already,
// it refuses the client with the cause. The caller closes the socket.
type Guest func(stopping context.Context, socket net.Conn, first []byte)

type backend struct {
	Backend
	quota    quota
	herald   herald
	sessions table
}

// Server serves connections. Until it has a backend, it only tells the map.
type Server struct {
	// Latency times a sample of batches, from their arrival until they have run.
	Latency timing.Histogram

	node    view.NodeID
	cluster Cluster
	guest   Guest
	log     zerolog.Logger
	views   views
	backend atomic.Pointer[backend]

	passwords, mapPasswords access.Passwords

	// stopping ends when connections should finish what they are doing.
	stopping context.Context
	stop     context.CancelCauseFunc
	// patience ends a little later. Operations that are still pending then stay
	// so in their sessions' points, and are replayed after a restart.
	patience     context.Context
	losePatience context.CancelFunc
	running      sync.WaitGroup
	refusing     atomic.Int32

	mu        sync.Mutex
	listeners []net.Listener
	conns     map[*conn]struct{}
	uncharged int
}

// NewServer returns a server for the given node. Without a guest, it refuses other protocols.
func NewServer(node view.NodeID, cluster Cluster, guest Guest, log zerolog.Logger) *Server {
	s := &Server{node: node, cluster: cluster, guest: guest, log: log, conns: map[*conn]struct{}{}}
	s.stopping, s.stop = context.WithCancelCause(context.Background())
	s.patience, s.losePatience = context.WithCancel(context.Background())
	return s
}

// Attach starts to serve sessions.
func (s *Server) Attach(b Backend) {
	total := b.Budget.Total()
	be := &backend{Backend: b}
	be.quota.init(total)
	be.herald.start(b.Store)
	be.sessions.init(be, int(min(total/(64<<10), maxConnections)))
	s.backend.Store(be)
}

// SetMap replaces the map, unless the server has a newer one.
func (s *Server) SetMap(m *view.Map) { s.views.set(m, s.node) }

// Counts returns how many connections and sessions there are.
func (s *Server) Counts() (connections, sessions int) {
	if b := s.backend.Load(); b != nil {
		sessions = b.sessions.count()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns), sessions
}

// Serve accepts connections until Close.
func (s *Server) Serve(l net.Listener) error {
	s.mu.Lock()
	s.listeners = append(s.listeners, l)
	s.mu.Unlock()
	for s.stopping.Err() == nil {
		socket, err := l.Accept()
		switch {
		case err == nil:
			s.admit(socket)
		case s.stopping.Err() != nil:
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			// Most likely out of file descriptors, until some connection ends.
			s.log.Warn().Err(err).Msg("can't accept a connection")
			time.Sleep(100 * time.Millisecond)
		}
	}
	_ = l.Close()
	return nil
}

// Close stops reading requests, and returns once those under way are answered,
// or their clients have had a moment to take the answers.
func (s *Server) Close() {
	s.mu.Lock()
	s.stop(errStopping)
	for _, l := range s.listeners {
		_ = l.Close()
	}
	for c := range s.conns {
		c.interrupt()
	}
	s.mu.Unlock()

	impatience := time.AfterFunc(2*time.Second, func() {
		s.losePatience()
		s.mu.Lock()
		defer s.mu.Unlock()
		for c := range s.conns {
			c.abort(errStopping)
		}
	})
	s.running.Wait()
	impatience.Stop()
	if b := s.backend.Load(); b != nil {
		b.sessions.close()
	}
}
