// Package resp serves Redis clients: RESP2, RESP3 and inline commands, with the
// replies of Redis 7.0 and the routing of Redis Cluster.
//
// The goroutine that reads a connection's commands runs them in order, as the
// steps of one store.Pipeline, and writes the replies. A second one exists only
// while the client is slow to take those. An idle connection holds no buffer.
package resp

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// Config is what a server needs.
type Config struct {
	Node view.NodeID
	// Refresh says that there may be a newer map. It does not block.
	Refresh func()
	// Passwords are those of the user default.
	Passwords access.Passwords
}

// Backend is what a server needs to serve data.
type Backend struct {
	Store  *store.Store
	Budget *mem.Budget
	Pool   *mem.Pool
	// AckDurable holds each reply until what it wrote or saw is durable.
	AckDurable bool
}

// backend has no Store until the node's is open, or at all on a meta node.
type backend struct {
	Backend
	quota      quota
	workspaces sync.Pool
}

func newBackend(b Backend) *backend {
	be := &backend{Backend: b}
	be.quota.init(b.Budget.Total())
	return be
}

// Server serves the connections that are given to it.
type Server struct {
	config  Config
	started time.Time
	backend atomic.Pointer[backend]

	cluster  atomic.Pointer[view.Map]
	remapped wake.Signal

	// Latency times a sample of pipelines, from their arrival until their replies are sent.
	Latency timing.Histogram
	// commands counts those that have been read.
	commands atomic.Int64
	// saving is set during a BGSAVE, and saved is when one or a SAVE last succeeded, in Unix seconds.
	saving, saveFailed atomic.Bool
	saved              atomic.Int64

	mu sync.Mutex
	// opened counts connections, and gives them their ids.
	opened  int64
	clients map[int64]*client
}

// NewServer returns a server that has no map and no store yet.
func NewServer(config Config) *Server {
	s := &Server{config: config, started: time.Now(), clients: map[int64]*client{}}
	s.saved.Store(s.started.Unix())
	// Until there is a store, commands are few and small.
	budget := mem.NewBudget(16 << 20)
	s.backend.Store(newBackend(Backend{Budget: budget, Pool: mem.NewPool(budget, 0)}))
	s.cluster.Store(&view.Map{})
	return s
}

// Attach starts to serve data.
func (s *Server) Attach(b Backend) { s.backend.Store(newBackend(b)) }

// SetMap replaces the map, unless the server has a newer one.
func (s *Server) SetMap(m *view.Map) {
	for old := s.cluster.Load(); old.Version < m.Version || old.Nodes == nil && old != m; old = s.cluster.Load() {
		if s.cluster.CompareAndSwap(old, m) {
			s.remapped.Broadcast()
		}
	}
}

// Serve serves a connection whose first bytes have been read, until it ends or
// soon after stopping does. If that has ended already, the client is only told the cause.
func (s *Server) Serve(stopping context.Context, socket net.Conn, first []byte) {
	c := newClient(stopping, s, socket, first)
	if cause := context.Cause(stopping); cause != nil {
		_ = c.SetWriteDeadline(time.Now().Add(congestedTimeout))
		_, _ = io.WriteString(socket, "-ERR "+cause.Error()+"\r\n")
		c.finish()
		return
	}
	// The store stays open only until all connections have ended.
	defer c.background.Wait()
	s.mu.Lock()
	s.opened++
	c.id, s.clients[s.opened] = s.opened, c
	s.mu.Unlock()
	c.serve()
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.clients, c.id)
}
