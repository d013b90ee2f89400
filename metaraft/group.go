// Package metaraft is the Raft group that holds the cluster's metadata, and its
// client. The group is the only authority on who is a member and who owns which
// slots. It is off the data path: each node keeps a [Membership] in its own
// directory, and can start and serve from that alone.
package metaraft

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/internal/storage"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	heartbeatTimeout = time.Second
	// raftTimeout bounds each exchange between members, and the wait for a place
	// in Raft's queue.
	raftTimeout = 10 * time.Second
	// The log, which is also held in memory, stays near twice this many entries.
	snapshotEntries  = 256
	snapshotInterval = 5 * time.Second
)

// Dialer opens a connection to one service on the peer port at address.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Config describes one member of the group.
type Config struct {
	// Dir is the member's own. The caller keeps other processes out of it.
	Dir string
	ID  view.NodeID
	// Cluster is the one that the member has been part of, if any. It tells a
	// directory that has been lost from a new one.
	Cluster view.ClusterID
	// Raft and Requests accept other members and clients. The group closes them.
	Raft, Requests net.Listener
	DialRaft       Dialer
	Logger         zerolog.Logger
}

// Group is this process's member of the Raft group.
type Group struct {
	machine   *machine
	storage   *storage.Storage
	transport *raft.NetworkTransport
	raft      *raft.Raft
	server    *http.Server

	// life ends when the group is closed. All tasks return then.
	life       context.Context
	end        context.CancelFunc
	tasks      sync.WaitGroup
	leadership leadership

	failOnce sync.Once
	failed   chan error
}

// Start opens the member's directory, or forms a cluster of one if it is new.
// It returns once the member leads, has caught up, and answers clients.
func Start(ctx context.Context, config Config) (*Group, error) {
	g := &Group{failed: make(chan error, 1)}
	g.life, g.end = context.WithCancel(context.Background())
	g.machine = newMachine(func(err error) { g.fail(fmt.Errorf("%s: %w", config.Dir, err)) })
	err := g.startRaft(config)
	if err == nil {
		g.tasks.Go(g.trackLeadership)
		err = g.form(ctx)
	}
	if err != nil {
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
	g.serve(config.Requests, config.Logger)
	return g, nil
}

func (g *Group) startRaft(config Config) (err error) {
	if g.storage, err = storage.Open(config.Dir, g.fail); err != nil {
		return err
	}
	logger := raftLogger(config.Logger)
	stream := &stream{Listener: config.Raft, self: config.ID, dial: config.DialRaft, machine: g.machine}
	g.transport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: stream, Logger: logger, MaxPool: 2, Timeout: raftTimeout,
	})
	if err := g.bootstrap(config); err != nil {
		return err
	}

	settings := raft.DefaultConfig()
	settings.LocalID, settings.Logger, settings.NoLegacyTelemetry = raft.ServerID(config.ID), logger, true
	settings.HeartbeatTimeout, settings.ElectionTimeout = 2*heartbeatTimeout, 2*heartbeatTimeout
	settings.SnapshotThreshold, settings.TrailingLogs = snapshotEntries, snapshotEntries
	settings.SnapshotInterval = snapshotInterval
	if g.raft, err = raft.NewRaft(settings, g.machine, g.storage, g.storage, g.storage, g.transport); err != nil {
		return err
	}
	// Lowering the timeout makes a follower check on its leader at once. Having
	// none, it stands for election now, rather than after a second or two.
	lowered := g.raft.ReloadableConfig()
	lowered.HeartbeatTimeout, lowered.ElectionTimeout = heartbeatTimeout, heartbeatTimeout
	return g.raft.ReloadConfig(lowered)
}

// bootstrap makes this member the only voter of a new group. It stores the first
// entry in one write: raft.BootstrapCluster takes two, and a crash between them
// leaves a member that can neither be elected nor bootstrapped again.
func (g *Group) bootstrap(config Config) error {
	last, _ := g.storage.LastIndex()
	snapshots, _ := g.storage.List()
	if last > 0 || len(snapshots) > 0 {
		return nil
	}
	if config.Cluster != "" {
		return fmt.Errorf("%s should hold the metadata of cluster %s, but is empty: restore it", config.Dir, config.Cluster)
	}
	voters := raft.Configuration{Servers: []raft.Server{{ID: raft.ServerID(config.ID), Address: g.transport.LocalAddr()}}}
	if err := g.storage.SetTerm(1); err != nil {
		return err
	}
	return g.storage.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(voters)})
}

// form waits to lead, and then founds the cluster unless that has been done.
// Either way, all earlier commands have been applied once its own is.
func (g *Group) form(ctx context.Context) error {
	timeout := time.NewTimer(time.Minute)
	defer timeout.Stop()
	for present, changed := g.leadership.current(); present == nil; present, changed = g.leadership.current() {
		select {
		case <-changed:
		case err := <-g.failed:
			return err
		case <-timeout.C:
			return errors.New("the meta node was not elected within a minute: its Raft directory may be another node's")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	form := &state.Form{Cluster: view.ClusterID(randomHex(16)), Seed: randomSeed()}
	return g.propose(state.Command{Request: newRequestID(), Form: form})
}

// propose returns once command has been applied here. After an error other than
// a [RefusedError] it may yet be, so a retry must carry the same request id.
func (g *Group) propose(command state.Command) error {
	data, err := state.CommandFormat.Seal(command)
	if err != nil {
		return err
	}
	future := g.raft.Apply(data, raftTimeout)
	if err := future.Error(); err != nil {
		return err
	}
	err, _ = future.Response().(error)
	return err
}

// Leader reports whether this member believes that it leads.
func (g *Group) Leader() bool { return g.raft.State() == raft.Leader }

// Failed yields the first failed write or unreadable command. After it, the
// member decides nothing more and must be closed.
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
	if g.transport != nil {
		errs = append(errs, g.transport.Close())
	}
	if g.storage != nil {
		errs = append(errs, g.storage.Close())
	}
	return errors.Join(errs...)
}
