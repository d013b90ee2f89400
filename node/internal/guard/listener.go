package guard

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

const (
	acceptPause = 50 * time.Millisecond
	// A refused client has lingerTime to close its side, and may send lingerBytes meanwhile.
	lingerTime  = 250 * time.Millisecond
	lingerBytes = 256 << 10
)

// Greeter has a stranger prove itself, and returns the connection to serve. The
// ticket is for it, or for whoever serves, to give up once the proof is complete.
type Greeter func(net.Conn, *Ticket) (net.Conn, error)

type listener struct {
	net.Listener
	lobby   *lobby
	greet   Greeter
	refused func(net.Addr, error)
	greeted chan net.Conn
	closed  chan struct{}
	close   func() error
}

// Listen returns a listener for the connections that pass greet, which runs for
// many at once. refused hears of those that fail for more than a broken connection.
func Listen(inner net.Listener, limits Limits, greet Greeter, refused func(net.Addr, error)) net.Listener {
	l := &listener{Listener: inner, greet: greet, refused: refused, greeted: make(chan net.Conn), closed: make(chan struct{})}
	l.lobby = newLobby(limits, l.receive)
	l.close = sync.OnceValue(func() error {
		close(l.closed)
		return inner.Close()
	})
	go l.accept()
	return l
}

func (l *listener) accept() {
	defer l.lobby.clear()
	defer l.Close()
	for {
		conn, err := l.Listener.Accept()
		switch {
		case err == nil:
			l.lobby.enter(conn)
		case errors.Is(err, net.ErrClosed):
			return
		default: // Out of file descriptors, say, which passes.
			l.refused(l.Addr(), err)
			time.Sleep(acceptPause)
		}
	}
}

func (l *listener) receive(ticket *Ticket) {
	socket := ticket.conn
	conn, err := l.greet(socket, ticket)
	if err == nil {
		select {
		case l.greeted <- conn:
			return
		case <-l.closed:
		}
	} else if !broken(err) {
		l.refused(socket.RemoteAddr(), err)
		linger(socket)
	}
	ticket.Leave()
	socket.Close()
}

// broken reports whether a connection merely ended, as a port check's does.
func broken(err error) bool {
	network, ok := errors.AsType[*net.OpError](err)
	return ok && (network.Op == "read" || network.Op == "write") || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// linger lets the reason arrive: closing with bytes unread would reset the connection.
func linger(socket net.Conn) {
	if half, ok := socket.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = socket.SetReadDeadline(time.Now().Add(lingerTime))
		_, _ = io.CopyN(io.Discard, socket, lingerBytes)
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.greeted:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error { return l.close() }
