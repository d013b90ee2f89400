package node

import (
	"context"
	"net"
	"sync"
	"time"
)

// service says who takes a connection to the peer port. A number is never given a
// second meaning, and package guard has a meaning for 0, 0x16 and 0xA5.
type service byte

const (
	raftService      service = 1
	metaService      service = 2
	migrationService service = 3

	gossipStreamService service = 4
	gossipPacketService service = 5
)

const (
	// maxPeerConnections leaves room for a few from each node of the largest cluster.
	maxPeerConnections = 4096
	// greetingTime bounds a dial with its handshakes, and the wait for the service to accept.
	greetingTime = 5 * time.Second
)

// peerConn is a connection that has asked for a service.
type peerConn struct {
	net.Conn
	wanted service
}

// peerMux shares the peer port among services.
type peerMux struct {
	// listener is a peerDoor.
	listener net.Listener
	places   quota
	// services does not change once serve has been called.
	services map[service]*serviceListener
}

func newPeerMux(listener net.Listener) *peerMux {
	return &peerMux{
		listener: listener, places: quota{limit: maxPeerConnections},
		services: map[service]*serviceListener{},
	}
}

func (m *peerMux) listen(s service) *serviceListener {
	m.services[s] = newServiceListener(m.listener.Addr(), make(chan net.Conn))
	return m.services[s]
}

// serve hands out connections until ctx ends.
func (m *peerMux) serve(ctx context.Context) {
	context.AfterFunc(ctx, func() { m.listener.Close() })
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for conn, err := m.listener.Accept(); err == nil; conn, err = m.listener.Accept() {
		greetings.Go(func() { m.route(ctx, conn.(peerConn)) })
	}
}

func (m *peerMux) route(ctx context.Context, peer peerConn) {
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	conn := &countedConn{Conn: peer.Conn, release: m.places.take()}
	if conn.release == nil {
		peer.Close()
		return
	}
	if target := m.services[peer.wanted]; target != nil {
		select {
		case target.conns <- conn:
			return
		case <-target.closed:
		case <-ctx.Done():
		}
	}
	conn.Close()
}

type serviceListener struct {
	addr   net.Addr
	conns  chan net.Conn
	closed <-chan struct{}
	close  func()
}

func newServiceListener(addr net.Addr, conns chan net.Conn) *serviceListener {
	closed := make(chan struct{})
	return &serviceListener{addr: addr, conns: conns, closed: closed, close: sync.OnceFunc(func() { close(closed) })}
}

// lend returns a listener for the same service, which can be closed without ending it.
func (l *serviceListener) lend() net.Listener { return newServiceListener(l.addr, l.conns) }

func (l *serviceListener) Addr() net.Addr { return l.addr }

func (l *serviceListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *serviceListener) Close() error {
	l.close()
	return nil
}
