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
	port := loopback(t)
	mux := newPeerMux(port)
	listeners := map[service]net.Listener{raftService: mux.listen(raftService), metaService: mux.listen(metaService)}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	go mux.serve(ctx)

	silent := dial(t, port)
	stranger, err := service(99).dial(ctx, port.Addr().String())
	must(t, err)
	defer stranger.Close()
	wantClosed(t, stranger)
	for s, listener := range listeners {
		near, err := s.dial(ctx, port.Addr().String())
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
	port := &limitedListener{Listener: loopback(t), limit: 1}
	accepted := make(chan net.Conn, 3)
	go func() {
		for conn, err := port.Accept(); err == nil; conn, err = port.Accept() {
			accepted <- conn
		}
	}()
	for range 2 {
		admitted := dial(t, port)
		conn := <-accepted
		wantClosed(t, dial(t, port))
		if conn.RemoteAddr().String() != admitted.LocalAddr().String() {
			t.Error("the wrong connection was accepted")
		}
		// A second Close must not free a second place.
		conn.Close()
		conn.Close()
	}
}
