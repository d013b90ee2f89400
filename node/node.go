package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/guard"
)

// errStopped ends the life of a node that was closed, as opposed to one that failed.
var errStopped = errors.New("the node has been stopped")

// Node is a running node. It holds what outlasts a [run].
type Node struct {
	config     Config
	logger     zerolog.Logger
	dir        *directory
	listeners  [portCount]*net.TCPListener
	advertised Addresses
	// certificates is nil without TLS.
	certificates *guard.Certificates
	complaints   guard.Complaints
	// siblings lists the meta nodes that [Up] runs in this process, as they listen.
	siblings *view.Map
	// tier is nil until the shared tier has proved fit.
	tier    *dataplane.Tier
	current atomic.Pointer[run]

	// lifetime ends, with the cause, when the node fails or is closed.
	lifetime context.Context
	finish   context.CancelCauseFunc
	ready    chan struct{}
	runs     sync.WaitGroup
	// stopErr is that of closing the last run. It is read after runs.
	stopErr error
	close   func() error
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
	if config.Role != view.Data {
		config.Data = DataConfig{}
	} else if config.Data, err = config.Data.share(1); err != nil {
		return nil, err
	}
	n := &Node{config: config, logger: config.Logger.With().Str("node", config.Name).Logger(), ready: make(chan struct{})}
	if n.dir, err = openDirectory(config.Dir, config.Name, config.Role); err != nil {
		return nil, err
	}
	n.lifetime, n.finish = context.WithCancelCause(n.asNode(parent))
	n.close = sync.OnceValue(n.shutDown)
	if err = n.requireTier(); err == nil {
		err = n.listen()
	}
	if err == nil {
		err = n.secure()
	}
	if err == nil {
		err = n.newRun()
	}
	if err != nil {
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
	for i, advertised := range [portCount]*string{&n.advertised.Client, &n.advertised.HTTP, &n.advertised.Peer} {
		if n.listeners[i], *advertised, err = ports[i].open(); err != nil {
			return err
		}
	}
	return nil
}

// launch starts to serve. Without an admission, the node registers by itself.
func (n *Node) launch(admission *metaraft.Admission) {
	n.current.Load().start(admission)
	n.runs.Go(func() {
		n.finish(n.supervise())
		n.closePorts()
	})
}

// supervise starts one run after another, and returns why there is to be no more.
func (n *Node) supervise() error {
	for {
		last := n.current.Load()
		<-last.life.Done()
		cause := context.Cause(last.life)
		if !errors.Is(cause, errFailedOver) && !errors.Is(cause, errOtherLog) {
			n.finish(cause)
			n.stopErr = last.stop()
			return cause
		}
		// Nothing depends on the last commit to a log that has been given up.
		_ = last.stop()
		if errors.Is(cause, errFailedOver) {
			n.logger.Warn().Msg("the cluster has gone on without this node; erasing its directory to join again")
			if err := n.dir.forget(); err != nil {
				return n.named(n.dir.unwritable(err))
			}
		}
		if err := context.Cause(n.lifetime); err != nil {
			return err
		}
		if err := n.newRun(); err != nil {
			return n.named(err)
		}
		n.current.Load().start(nil)
	}
}

func (n *Node) named(err error) error { return fmt.Errorf("node %s: %w", n.config.Name, err) }

// Listening returns the addresses that the node listens on.
func (n *Node) Listening() Addresses {
	bound := func(port int) string { return n.listeners[port].Addr().String() }
	return Addresses{Client: bound(clientPort), HTTP: bound(httpPort), Peer: bound(peerPort)}
}

// Advertised returns the addresses that others are told to dial.
func (n *Node) Advertised() Addresses { return n.advertised }

// WaitReady returns nil once the node has joined and recovered, or else why it
// has not: its failure, or the end of ctx.
func (n *Node) WaitReady(ctx context.Context) error {
	select {
	case <-n.ready:
	case <-n.lifetime.Done():
	case <-ctx.Done():
		return ctx.Err()
	}
	return context.Cause(n.lifetime)
}

// Done is closed when the node has failed or begun to stop. Close then says why.
// A node that has been failed over joins again, and is not done.
func (n *Node) Done() <-chan struct{} { return n.lifetime.Done() }

// Close stops the node cleanly: all that it has acknowledged becomes durable. It
// returns the node's failure, if there was one. It may be called again.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.finish(errStopped)
	n.runs.Wait()
	if last := n.current.Load(); last != nil && last.server == nil {
		n.stopErr = last.stop() // It was never started.
	}
	n.closePorts()
	err := errors.Join(n.stopErr, n.dir.close())
	// After a failure, errors from closing only repeat it.
	if cause := context.Cause(n.lifetime); !errors.Is(cause, errStopped) {
		return cause
	}
	if err != nil {
		return fmt.Errorf("stop node %s: %w", n.config.Name, err)
	}
	return nil
}

func (n *Node) closePorts() {
	for _, listener := range n.listeners {
		if listener != nil {
			listener.Close()
		}
	}
}
