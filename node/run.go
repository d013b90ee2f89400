package node

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/gossip"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/dashboard"
)

// The ends of a run that another follows.
var (
	errFailedOver = errors.New("it has been failed over")
	errOtherLog   = errors.New("its log has been closed")
)

// run is a node for as long as it has one id and one log. Only a data node on a
// shared tier has more than one.
type run struct {
	*Node
	// self has the advertised addresses, and no view.
	self view.Node
	// borrowed accept on the node's ports, and can be closed without closing those.
	borrowed   [portCount]net.Listener
	metaClient *metaraft.Client
	// recoveries passes requests to recover the group to the task that runs it.
	recoveries chan recoveryOrder
	recovering sync.Mutex

	server *dataplane.Server
	http   *http.Server
	group  atomic.Pointer[metaraft.Group]
	known  atomic.Pointer[view.Map]

	// trouble says what keeps a data node from opening its store, if anything.
	trouble atomic.Pointer[string]

	recorder  dashboard.Recorder
	overviews overviews

	follower follower
	gossip   *gossip.Gossip

	// life ends with the node's lifetime, or before. All tasks return then, but
	// for those on ports, which serve until stop closes their servers.
	life         context.Context
	end          context.CancelCauseFunc
	tasks, ports sync.WaitGroup
}

// newRun makes the current run one of whoever the directory now belongs to.
func (n *Node) newRun() (err error) {
	if err := n.dir.settleLog(); err != nil {
		return n.dir.unwritable(err)
	}
	next := &run{Node: n, recoveries: make(chan recoveryOrder), self: view.Node{
		ID: n.dir.membership().ID, Name: n.config.Name, Role: n.config.Role,
		Address: n.advertised.Client, HTTPAddress: n.advertised.HTTP, PeerAddress: n.advertised.Peer,
	}}
	if err := next.self.Validate(); err != nil {
		return err
	}
	next.follower.wanted = make(chan struct{}, 1)
	next.life, next.end = context.WithCancelCause(n.lifetime)
	next.metaClient = &metaraft.Client{Dial: n.dialer(metaService), Locate: next.locate, Known: next.lastMap, Logger: n.logger}
	for i, listener := range n.listeners {
		if next.borrowed[i], err = borrow(listener); err != nil {
			return errors.Join(err, next.stop())
		}
	}
	n.current.Store(next)
	return nil
}

func (n *run) start(admission *metaraft.Admission) {
	n.gossip = n.newGossip()
	n.server = dataplane.NewServer(dataplane.Config{
		Node: n.self.ID, Logger: n.logger, Meta: dataMeta{n}, DialPeer: n.dialer(migrationService),
		Password: n.config.Security.Password, NodePassword: n.config.Security.mapPassword(),
	})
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
	clients, api := n.clientDoor(), n.guardHTTP(n.http, n.borrowed[httpPort])
	n.ports.Go(func() { n.fail(n.server.Serve(clients)) })
	n.ports.Go(func() { n.fail(n.http.Serve(api)) })

	peers := newPeerMux(n.peerDoor(n.borrowed[peerPort]))
	if n.config.Role == view.Meta {
		raft, requests := peers.listen(raftService), peers.listen(metaService)
		n.spawn(func() error { return n.runMeta(raft, requests) })
	} else {
		migrations := peers.listen(migrationService)
		n.ports.Go(func() { n.fail(n.server.ServePeers(migrations)) })
		n.tasks.Go(n.recordThroughput)
		n.spawn(func() error { return n.runData(admission != nil) })
	}
	n.startGossip(peers)
	n.tasks.Go(func() { peers.serve(n.life) })
}

func (n *run) spawn(task func() error) { n.tasks.Go(func() { n.fail(task()) }) }

// fail ends the run's life with err, unless that is nil or the life is over.
func (n *run) fail(err error) {
	if err != nil {
		n.end(n.named(err))
	}
}

func (n *run) stop() error {
	n.end(errStopped)
	endLeasing := n.leaseWhileStopping()
	n.tasks.Wait()
	var errs []error
	if n.server != nil {
		n.stopHTTP()
		errs = append(errs, n.server.Close())
	}
	endLeasing()
	n.metaClient.Close()
	if group := n.group.Load(); group != nil {
		errs = append(errs, group.Close())
	}
	for _, listener := range n.borrowed {
		if listener != nil {
			listener.Close()
		}
	}
	n.ports.Wait()
	return errors.Join(errs...)
}

// becomeReady is called by one run at a time.
func (n *run) becomeReady() {
	n.logger.Debug().Str("address", n.self.Address).Msg("serving")
	select {
	case <-n.ready:
	default:
		close(n.ready)
	}
}
