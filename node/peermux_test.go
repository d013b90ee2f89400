package node

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
)

func loopback(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func dial(t *testing.T, listener net.Listener) net.Conn {
	conn, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func wantClosed(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := conn.Read([]byte{0}); !errors.Is(err, io.EOF) {
		t.Errorf("read: %v, want the end of the stream", err)
	}
}

func TestThePeerPortRoutesByTheFirstByte(t *testing.T) {
	port, n := loopback(t), &Node{}
	mux := newPeerMux(n.peerDoor(port))
	listeners := map[service]net.Listener{raftService: mux.listen(raftService), metaService: mux.listen(metaService)}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go mux.serve(ctx)

	silent := dial(t, port)
	stranger, err := n.dialPeer(ctx, 99, port.Addr().String())
	must(t, err)
	defer stranger.Close()
	wantClosed(t, stranger)
	for s, listener := range listeners {
		near, err := n.dialPeer(ctx, s, port.Addr().String())
		must(t, err)
		_, err = near.Write([]byte("hello"))
		must(t, errors.Join(err, near.Close()))
		far, err := listener.Accept()
		must(t, err)
		if got, err := io.ReadAll(far); string(got) != "hello" {
			t.Errorf("service %d got %q, %v", s, got, err)
		}
		far.Close()
	}
	stop()
	wantClosed(t, silent)
}

func TestConnectionsOverTheLimitAreClosed(t *testing.T) {
	port, n := loopback(t), &Node{}
	mux := newPeerMux(n.peerDoor(port))
	mux.places.limit = 1
	listener := mux.listen(raftService)
	go mux.serve(t.Context())
	connect := func() net.Conn {
		conn, err := n.dialPeer(t.Context(), raftService, port.Addr().String())
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	for range 2 {
		admitted := connect()
		conn, err := listener.Accept()
		must(t, err)
		wantClosed(t, connect())
		if conn.RemoteAddr().String() != admitted.LocalAddr().String() {
			t.Error("the wrong connection was accepted")
		}
		// A second Close must not free a second place.
		conn.Close()
		conn.Close()
	}
}
