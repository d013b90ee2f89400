package proxy

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// echoing returns a proxy to a server that sends back what it gets.
func echoing(t *testing.T) *Proxy {
	server, p := must(net.Listen("tcp", "127.0.0.1:0")), must(New())
	t.Cleanup(func() { server.Close(); p.Close() })
	go func() {
		for conn, err := server.Accept(); err == nil; conn, err = server.Accept() {
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	p.SetTarget(server.Addr().String())
	return p
}

func dial(t *testing.T, p *Proxy) net.Conn {
	conn := must(net.Dial("tcp", p.Addr()))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func ping(conn net.Conn, patience time.Duration) error {
	_, writeErr := conn.Write([]byte{1})
	deadlineErr := conn.SetReadDeadline(time.Now().Add(patience))
	_, readErr := conn.Read([]byte{0})
	return errors.Join(writeErr, deadlineErr, readErr)
}

func TestBytesArriveWholeAndLate(t *testing.T) {
	const delay = 20 * time.Millisecond
	p := echoing(t)
	p.Delay(delay)
	conn, began := dial(t, p), time.Now()
	if err := ping(conn, time.Minute); err != nil || time.Since(began) < 2*delay {
		t.Fatalf("a round trip took %v: %v", time.Since(began), err)
	}
	sent := make([]byte, 1<<20)
	must(rand.NewChaCha8([32]byte{}).Read(sent))
	go func() {
		_, _ = conn.Write(sent)
		_ = conn.(*net.TCPConn).CloseWrite()
	}()
	if got := must(io.ReadAll(conn)); !bytes.Equal(got, sent) {
		t.Errorf("%d bytes came back for %d, or other ones", len(got), len(sent))
	}
}

func TestCutBreaksOldAndNewConnections(t *testing.T) {
	p := echoing(t)
	old := dial(t, p)
	if err := ping(old, time.Minute); err != nil {
		t.Fatal(err)
	}
	p.Cut()
	for _, conn := range []net.Conn{old, dial(t, p)} {
		if err := ping(conn, time.Minute); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("across a cut: %v", err)
		}
	}
	p.Heal()
	if err := ping(dial(t, p), time.Minute); err != nil {
		t.Errorf("after healing: %v", err)
	}
}

func TestStallIsSilentAndLosesNothing(t *testing.T) {
	p := echoing(t)
	p.Stall()
	conn := dial(t, p)
	if err := ping(conn, 50*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("during a stall: %v", err)
	}
	p.Heal()
	if err := errors.Join(ping(conn, time.Minute), conn.(*net.TCPConn).CloseWrite()); err != nil {
		t.Fatal(err)
	}
	if rest := must(io.ReadAll(conn)); len(rest) != 1 {
		t.Errorf("%d more bytes came, want the second of two", len(rest))
	}
}
