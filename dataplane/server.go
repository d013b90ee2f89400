// Package dataplane is a data node: a store, and the server that gives clients
// sessions on it. [Server] is for package node, which gives it its ports and its
// maps. A program that uses a cluster needs package client, and of this package
// at most [Backup] and [Restore].
package dataplane

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/migrate"
	"github.com/remudadb/remuda/dataplane/internal/resp"
	"github.com/remudadb/remuda/dataplane/internal/session"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/upkeep"
	"github.com/remudadb/remuda/metaraft/view"
)

var errNotOpen = errors.New("the node is not serving data")

// Config is what a server needs.
type Config struct {
	Node view.NodeID
	// Meta and DialPeer may be nil in a cluster whose slots never move.
	Meta Meta
	// DialPeer connects to the listener that another node gave to ServePeers.
	DialPeer func(ctx context.Context, peerAddress string) (net.Conn, error)
	// Password, unless it is empty, guards both protocols. NodePassword then fetches
	// the map and nothing else, since nodes show it to any address that they are to join.
	Password, NodePassword string
	Logger                 zerolog.Logger
}

// Server serves a node's client port. It tells clients the map from the start,
// and serves data once Open has returned.
type Server struct {
	log        zerolog.Logger
	sessions   *session.Server
	redis      *resp.Server
	migrations *migrate.Node
	keeper     *upkeep.Keeper
	failed     chan error
	lease      tier.Lease
	guarded    bool

	closing context.Context
	close   context.CancelCauseFunc
	// mu is shared by whoever uses the store, and taken by Close to free it.
	mu        sync.RWMutex
	store     atomic.Pointer[store.Store]
	pool      *mem.Pool
	tier      *tier.Tier // nil without one; set before store
	overhead  int64      // likewise set before store
	state     atomic.Pointer[State]
	recovered atomic.Uint64 // a float64's bits
}

// NewServer returns a server that has no map and no store yet.
func NewServer(config Config) *Server {
	if config.Meta == nil {
		config.Meta = noMeta{}
	}
	redis := resp.NewServer(resp.Config{Node: config.Node, Refresh: config.Meta.Refresh, Passwords: access.NewPasswords(config.Password)})
	s := &Server{
		log: config.Logger, redis: redis, failed: make(chan error, 1),
		sessions:   session.NewServer(config.Node, config.Meta, redis.Serve, config.Logger),
		migrations: migrate.New(migrate.Config{Self: config.Node, Meta: config.Meta, ChangeLog: config.Meta.ChangeLog, Dial: config.DialPeer, Logger: config.Logger}),
		keeper:     upkeep.New(upkeep.Config{Self: config.Node, ChangeLog: config.Meta.ChangeLog, Logger: config.Logger}),
	}
	if s.guarded = config.Password != ""; s.guarded {
		s.sessions.Require(config.Password, config.NodePassword)
	}
	s.closing, s.close = context.WithCancelCause(context.Background())
	s.setState(Starting)
	return s
}

func (s *Server) setState(state State) { s.state.Store(&state) }

// Serve accepts clients until Close, and then returns nil.
func (s *Server) Serve(l net.Listener) error { return s.sessions.Serve(l) }

// ServePeers answers the other sides of migrations until Close, or until l is closed.
func (s *Server) ServePeers(l net.Listener) error { return s.migrations.Serve(l) }

// SetMap gives the server a map. It keeps the one with the highest version. The
// caller must have stored the map durably if the node's own view, standing,
// migration or adoption differs in it, and must give the stored one first after a restart.
func (s *Server) SetMap(m *view.Map) {
	// The store must know of incoming slots before a batch for them is accepted.
	s.migrations.Observe(m)
	s.sessions.SetMap(m)
	s.redis.SetMap(m)
	s.keeper.Observe(m)
}

// use runs f with a context that Close ends, and keeps the store open meanwhile.
func (s *Server) use(ctx context.Context, f func(context.Context) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if err := context.Cause(s.closing); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.closing, func() { cancel(errNotOpen) })()
	return f(ctx)
}

func (s *Server) useStore(ctx context.Context, f func(*store.Store, context.Context) error) error {
	return s.use(ctx, func(ctx context.Context) error {
		if st := s.store.Load(); st != nil {
			return f(st, ctx)
		}
		return errNotOpen
	})
}

// Checkpoint makes all writes so far durable, and the next recovery short.
func (s *Server) Checkpoint(ctx context.Context) error {
	return s.useStore(ctx, (*store.Store).Checkpoint)
}

// Compact drops all stale, deleted and expired records from the disk. In a
// shared tier, it also ends the node's dependencies on other logs.
func (s *Server) Compact(ctx context.Context) error {
	return s.useStore(ctx, func(st *store.Store, ctx context.Context) error {
		if err := st.Compact(ctx); err != nil || s.tier == nil {
			return err
		}
		return s.keeper.Compact(ctx)
	})
}

// Failed delivers the error, such as a failed sync, after which the store can't
// go on. The process should end; a restart recovers what was durable.
func (s *Server) Failed() <-chan error { return s.failed }

// Close answers the requests under way, ends all connections, and makes
// everything durable.
func (s *Server) Close() (err error) {
	s.close(errNotOpen)
	if st := s.store.Load(); st != nil {
		st.LosePatience()
	}
	s.mu.Lock()
	s.mu.Unlock() //nolint:staticcheck // It only waits for the calls under way; later ones see closing.
	s.sessions.Close()
	s.migrations.Close()
	s.keeper.Close()
	if st := s.store.Swap(nil); st != nil {
		err = st.Close()
	}
	if s.pool != nil {
		s.pool.Drain()
	}
	return err
}
