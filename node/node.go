// Package node runs Remuda's nodes. It gives a node its directory and its three
// ports, wires the data plane to the Raft group according to the node's role,
// and serves the HTTP API. [Start] runs one node, and [Up] a whole cluster.
package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/gossip"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// errStopped ends the life of a node that was closed, as opposed to one that failed.
var errStopped = errors.New("the node has been stopped")

// Node is a running node.
type Node struct {
	config    Config
	logger    zerolog.Logger
	dir       *directory
	listeners [portCount]net.Listener
	// self has the advertised addresses, and no view.
	self view.Node
	// siblings lists the meta nodes that [Up] runs in this process, as they listen.
	siblings   *view.Map
	metaClient *metaraft.Client
	// recoveries passes requests to recover the group to the task that runs it.
	recoveries chan recoveryOrder
	recovering sync.Mutex

	server *dataplane.Server
	http   *http.Server
	group  atomic.Pointer[metaraft.Group]
	known  atomic.Pointer[view.Map]

	follower follower
	gossip   *gossip.Gossip

	// life ends, with the cause, when the node fails or is closed. All tasks
	// return then, but for the two that serve until Close stops their servers.
	life         context.Context
	end          context.CancelCauseFunc
	tasks, ports sync.WaitGroup
	ready        chan struct{}
	close        func() error
}

// Addresses are those of a node's three ports.
type Addresses struct{ Client, HTTP, Peer string }

// Start locks the node's directory and listens. Joining and recovery go on in
// the background. The caller must Close the node, even after it has failed.
func Start(config Config) (*Node, error) {
	n, err := prepare(context.Background(), config)
	if err != nil {
		return nil, err
	}
	n.launch(nil)
	return n, nil
}

// prepare takes all that another process might hold. The node ends with parent.
func prepare(parent context.Context, config Config) (_ *Node, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	if config.Role == view.Data {
		if config.Data, err = config.Data.share(1); err != nil {
			return nil, err
		}
	}
	n := &Node{config: config, logger: config.Logger.With().Str("node", config.Name).Logger(), ready: make(chan struct{})}
	n.follower.wanted = make(chan struct{}, 1)
	if n.dir, err = openDirectory(config.Dir, config.Name, config.Role); err != nil {
		return nil, err
	}
	n.life, n.end = context.WithCancelCause(parent)
	n.metaClient = &metaraft.Client{Dial: metaService.dial, Locate: n.locate, Known: n.known.Load, Logger: n.logger}
	n.recoveries = make(chan recoveryOrder)
	n.close = sync.OnceValue(n.shutDown)
	if err := n.listen(); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Node) listen() error {
	ports, err := n.config.ports()
	if err != nil {
		return err
	}
	n.self = view.Node{ID: n.dir.membership().ID, Name: n.config.Name, Role: n.config.Role}
	for i, advertised := range [portCount]*string{&n.self.Address, &n.self.HTTPAddress, &n.self.PeerAddress} {
		if n.listeners[i], *advertised, err = ports[i].open(); err != nil {
			return err
		}
	}
	return n.self.Validate()
}

// launch starts to serve. Without an admission, the node registers by itself.
func (n *Node) launch(admission *metaraft.Admission) {
	n.gossip = n.newGossip()
	n.server = dataplane.NewServer(dataplane.Config{Node: n.self.ID, Logger: n.logger, Meta: dataMeta{n}, DialPeer: migrationService.dial})
	if m := n.dir.membership().Map; m != nil {
		n.publish(m)
	} else if n.config.Role == view.Meta {
		// New meta nodes find each other's peer ports by this map of no cluster.
		n.server.SetMap(&view.Map{Nodes: []view.Node{n.self}})
	}
	if admission != nil {
		n.adopt(admission.Map)
	}
	n.http = n.newHTTPServer()
	n.ports.Go(func() { n.fail(n.server.Serve(n.listeners[clientPort])) })
	n.ports.Go(func() {
		n.fail(n.http.Serve(&limitedListener{Listener: n.listeners[httpPort], limit: maxHTTPConnections}))
	})

	peers := newPeerMux(n.listeners[peerPort])
	if n.config.Role == view.Meta {
		raft, requests := peers.listen(raftService), peers.listen(metaService)
		n.spawn(func() error { return n.runMeta(raft, requests) })
	} else {
		migrations := peers.listen(migrationService)
		n.ports.Go(func() { n.fail(n.server.ServePeers(migrations)) })
		n.spawn(func() error { return n.runData(admission != nil) })
	}
	n.startGossip(peers)
	n.tasks.Go(func() { peers.serve(n.life) })
}

func (n *Node) spawn(task func() error) { n.tasks.Go(func() { n.fail(task()) }) }

// fail ends the node's life with err, unless that is nil or the life is over.
func (n *Node) fail(err error) {
	if err != nil {
		n.end(fmt.Errorf("node %s: %w", n.config.Name, err))
	}
}

// Listening returns the addresses that the node listens on.
func (n *Node) Listening() Addresses {
	bound := func(port int) string { return n.listeners[port].Addr().String() }
	return Addresses{Client: bound(clientPort), HTTP: bound(httpPort), Peer: bound(peerPort)}
}

// Advertised returns the addresses that others are told to dial.
func (n *Node) Advertised() Addresses {
	return Addresses{Client: n.self.Address, HTTP: n.self.HTTPAddress, Peer: n.self.PeerAddress}
}

// WaitReady returns nil once the node has joined and recovered, or else why it
// has not: its failure, or the end of ctx.
func (n *Node) WaitReady(ctx context.Context) error {
	select {
	case <-n.ready:
	case <-n.life.Done():
	case <-ctx.Done():
		return ctx.Err()
	}
	return context.Cause(n.life)
}

// Done is closed when the node has failed or begun to stop. Close then says why.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// Close stops the node cleanly: all that it has acknowledged becomes durable. It
// returns the node's failure, if there was one. It may be called again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.end(errStopped)
	n.tasks.Wait()
	n.metaClient.Close()
	var errs []error
	if n.server != nil {
		n.stopHTTP()
		errs = append(errs, n.server.Close())
	}
	if group := n.group.Load(); group != nil {
		errs = append(errs, group.Close())
	}
	for _, listener := range n.listeners {
		if listener != nil {
			listener.Close()
		}
	}
	n.ports.Wait()
	errs = append(errs, n.dir.close())
	// After a failure, errors from closing only repeat it.
	if cause := context.Cause(n.life); !errors.Is(cause, errStopped) {
		return cause
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("stop node %s: %w", n.config.Name, err)
	}
	return nil
}
