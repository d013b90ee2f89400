// Package metaraft is the Raft group that holds the cluster's metadata, and its
// client. The group is the only authority on who is a member and who owns which
// slots. It is off the data path: each node keeps a [Membership] in its own
// directory, and can start and serve from that alone.
//
// [Group], [Client] and [Membership] are for package node, which runs them. A
// program that operates a cluster needs only the types that node.Operator takes
// and returns, such as [Goal] and [Plan].
package metaraft

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/internal/storage"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// A follower misses its leader after one to three times heartbeatTimeout.
	heartbeatTimeout = 250 * time.Millisecond
	// raftTimeout bounds each exchange between members, and the wait for a place
	// in Raft's queue.
	raftTimeout = 3 * time.Second
	// The log, which is also held in memory, stays near twice this many entries.
	snapshotEntries  = 256
	snapshotInterval = time.Second
)

// Dialer opens a connection to one service on the peer port at address.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Config describes one member of the group.
type Config struct {
	// Dir is the member's own. The caller keeps other processes out of it.
	Dir string
	// Self has the member's advertised addresses.
	Self view.Node
	// Cluster is the one that the member has been part of, if any. It tells a
	// directory that has been lost from a new one.
	Cluster view.ClusterID
	// Expect is the size of the group that a new member founds with others like
	// it, unless one exists. With zero, it only joins.
	Expect int
	// Seeds returns maps that may tell where other meta nodes are now.
	Seeds func(context.Context) []*view.Map
	// Recovery makes the member the only one of its group, which it brings up to
	// date with what the nodes remember. Call [Group.CheckRecovery] first.
	Recovery *Recovery
	// Answers reports whether a data node can be reached before ctx ends. If it is nil, all can.
	Answers func(context.Context, *view.Node) bool
	// Load fetches a data node's counts before ctx ends. If it is nil, no load is known.
	Load func(context.Context, *view.Node) (*view.Load, error)
	// FailoverAfter is how long a data node on a shared tier may be silent before this
	// member, as the leader, fails it over. Zero means 3 s, and a negative time never.
	FailoverAfter time.Duration
	// Raft and Requests accept other members and clients. The group closes them.
	Raft, Requests         net.Listener
	DialRaft, DialRequests Dialer
	Logger                 zerolog.Logger
}

// Group is this process's member of the Raft group.
type Group struct {
	config   Config
	machine  *machine
	storage  *storage.Storage
	server   *http.Server
	peers    *Client
	contacts contacts
	tier     *tierServer
	balance  balanceServer
	// fellows are those with whom a new member would found the group.
	fellows atomic.Pointer[[]view.NodeID]

	// charter, transport and raft are set before started is.
	started   atomic.Bool
	charter   charter
	transport *raft.NetworkTransport
	raft      *raft.Raft
	// changingVoters keeps the meta nodes of the state and Raft's voters in step.
	changingVoters sync.Mutex

	// life ends when the group is closed. All tasks return then.
	life       context.Context
	end        context.CancelFunc
	tasks      sync.WaitGroup
	leadership leadership

	failOnce sync.Once
	failed   chan error
}

// Start opens the member's directory. A new member then waits to found a group
// or to find one, where it gets its vote by [Client.Register]. Start returns once
// Raft runs and, in a group of one, leads.
func Start(ctx context.Context, config Config) (*Group, error) {
	g := &Group{config: config, peers: &Client{Dial: config.DialRequests}, failed: make(chan error, 1)}
	g.life, g.end = context.WithCancel(context.Background())
	g.machine = newMachine(func(err error) { g.fail(fmt.Errorf("%s: %w", config.Dir, err)) })
	if err := g.start(ctx); err != nil {
		// Raft's errors leave out the cause.
		select {
		case err = <-g.failed:
		default:
		}
		g.Close()
		config.Raft.Close()
		config.Requests.Close()
		return nil, err
	}
	g.tasks.Go(g.seekLeader)
	g.whileLeading(g.enrolAll)
	return g, nil
}

func (g *Group) start(ctx context.Context) (err error) {
	if g.storage, err = storage.Open(g.config.Dir, g.fail); err != nil {
		return err
	}
	if g.config.Recovery != nil {
		if err := g.rewrite(g.config.Recovery); err != nil {
			return err
		}
	}
	g.serve()
	if g.charter, err = g.enter(ctx); err != nil {
		return err
	}
	// A recovery stores its generation only in its snapshot.
	stored, _, err := g.storedState()
	if err != nil {
		return err
	}
	g.charter.Generation = max(g.charter.Generation, state.Generation(stored.Version))
	if err := g.startRaft(); err != nil {
		return err
	}
	g.started.Store(true)
	g.tasks.Go(g.trackLeadership)
	if slices.Equal(g.voters(), []view.NodeID{g.config.Self.ID}) {
		return g.awaitReign(ctx)
	}
	return nil
}

func (g *Group) running() bool { return g.started.Load() }

func (g *Group) startRaft() (err error) {
	logger := raftLogger(g.config.Logger)
	g.transport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: &stream{Listener: g.config.Raft, group: g}, Logger: logger, MaxPool: 2, Timeout: raftTimeout,
	})
	settings := raft.DefaultConfig()
	settings.LocalID, settings.Logger, settings.NoLegacyTelemetry = raft.ServerID(g.config.Self.ID), logger, true
	settings.HeartbeatTimeout, settings.ElectionTimeout = 2*heartbeatTimeout, 2*heartbeatTimeout
	settings.LeaderLeaseTimeout = heartbeatTimeout
	settings.SnapshotThreshold, settings.TrailingLogs = snapshotEntries, snapshotEntries
	settings.SnapshotInterval = snapshotInterval
	if g.raft, err = raft.NewRaft(settings, g.machine, g.storage, g.storage, g.storage, g.transport); err != nil {
		return err
	}
	// Lowering the timeout makes a follower check on its leader at once. Having
	// none, it stands for election now. Pre-vote keeps that from unseating one.
	lowered := g.raft.ReloadableConfig()
	lowered.HeartbeatTimeout, lowered.ElectionTimeout = heartbeatTimeout, heartbeatTimeout
	return g.raft.ReloadConfig(lowered)
}

func (g *Group) awaitReign(ctx context.Context) error {
	for present, changed := g.leadership.current(); present == nil; present, changed = g.leadership.current() {
		select {
		case <-changed:
		case err := <-g.failed:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	select {
	case err := <-g.failed:
		return err
	default:
		return nil
	}
}

// await waits for a future. Raft may never answer one that it holds at shutdown.
func (g *Group) await(future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-g.life.Done():
		return raft.ErrRaftShutdown
	}
}

// propose returns once command has been applied here. After an error other than
// a [RefusedError] it may yet be, so a retry must carry the same request id.
func (g *Group) propose(command state.Command) error {
	data, err := state.CommandFormat.Seal(command)
	if err != nil {
		return err
	}
	future := g.raft.Apply(data, raftTimeout)
	if err := g.await(future); err != nil {
		return err
	}
	err, _ = future.Response().(error)
	return err
}

// mapAfter proposes a command, and returns a map that shows its effect.
func (g *Group) mapAfter(command state.Command) (*view.Map, error) {
	if err := g.propose(command); err != nil {
		return nil, err
	}
	s, _ := g.machine.current()
	return s.Map(), nil
}

// Failed yields the first failed write or unreadable command, or the news that a
// recovery has replaced the member. It must be closed then.
func (g *Group) Failed() <-chan error { return g.failed }

func (g *Group) fail(err error) { g.failOnce.Do(func() { g.failed <- err }) }

// Close stops the member. All that it has acknowledged is durable already.
func (g *Group) Close() error {
	g.end()
	var errs []error
	if g.server != nil {
		errs = append(errs, g.server.Close())
	}
	if g.raft != nil {
		errs = append(errs, g.raft.Shutdown().Error())
	}
	g.tasks.Wait()
	g.peers.Close()
	if g.transport != nil {
		errs = append(errs, g.transport.Close())
	}
	if g.storage != nil {
		errs = append(errs, g.storage.Close())
	}
	return errors.Join(errs...)
}
