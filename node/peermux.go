package node

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// service is the first byte of a connection to the peer port. It says who takes
// the rest. A number is never given a second meaning.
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
	// greetingTime bounds the wait for the first byte, and for the service to accept.
	greetingTime = 5 * time.Second
	acceptPause  = 50 * time.Millisecond
)

// dial connects to the service at a peer address.
func (s service) dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: greetingTime}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Write([]byte{byte(s)}); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// peerMux shares the peer port among services.
type peerMux struct {
	listener net.Listener
	// services does not change once serve has been called.
	services map[service]*serviceListener
}

func newPeerMux(listener net.Listener) *peerMux {
	return &peerMux{
		listener: &limitedListener{Listener: listener, limit: maxPeerConnections},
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
	for {
		conn, err := m.listener.Accept()
		switch {
		case err == nil:
			greetings.Go(func() { m.route(ctx, conn) })
		case errors.Is(err, net.ErrClosed):
			return
		default: // Out of file descriptors, say, which passes.
			time.Sleep(acceptPause)
		}
	}
}

func (m *peerMux) route(ctx context.Context, conn net.Conn) {
	ctx, cancel := context.WithTimeout(ctx, greetingTime)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { conn.Close() })
	var first [1]byte
	_, err := io.ReadFull(conn, first[:])
	if target := m.services[service(first[0])]; keep() && err == nil && target != nil {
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
