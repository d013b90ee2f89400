package node

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/gossip"
	"github.com/remudadb/remuda/metaraft/view"
)

// sieve stands before the peer ports of a cluster, and silences a connection from
// the first bytes that it catches.
type sieve struct {
	t       *testing.T
	catches func(s service, sent []byte) bool
	caught  atomic.Int64
}

// start returns a node that serves, and whose peers reach it through the sieve.
func (s *sieve) start(role view.Role, name string, join ...string) *run {
	front, err := net.Listen("tcp", "127.0.0.1:0")
	must(s.t, err)
	config := Config{
		Role: role, Name: name, Dir: s.t.TempDir(), Join: join, Logger: zerolog.Nop(),
		Client: Endpoint{Listen: "127.0.0.1:0"}, Peer: Endpoint{Advertise: front.Addr().String()},
		Data: DataConfig{Memory: dataplane.MinMemory, CommitInterval: time.Second},
	}
	n, err := Start(config)
	must(s.t, err)
	var relays sync.WaitGroup
	s.t.Cleanup(func() {
		front.Close()
		must(s.t, n.Close())
		relays.Wait()
	})
	relays.Go(func() {
		for near, err := front.Accept(); err == nil; near, err = front.Accept() {
			relays.Go(func() { s.relay(n, near) })
		}
	})
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	must(s.t, n.WaitReady(ctx))
	return n.current.Load()
}

func (s *sieve) relay(to *Node, near net.Conn) {
	defer near.Close()
	defer context.AfterFunc(to.lifetime, func() { near.Close() })()
	far, err := new(net.Dialer).DialContext(to.lifetime, "tcp", to.Listening().Peer)
	if err != nil {
		return
	}
	defer far.Close()
	go func() {
		_, _ = io.Copy(near, far)
		near.Close()
	}()
	var wanted service
	for buffer := make([]byte, 64<<10); err == nil; {
		var n int
		if n, err = near.Read(buffer); n > 0 && wanted == 0 {
			wanted = service(buffer[0])
		}
		if s.catches(wanted, buffer[:n]) {
			s.caught.Add(1)
			_, _ = io.Copy(io.Discard, near)
			return
		}
		_, _ = far.Write(buffer[:n]) // If it fails, so does the copy above.
	}
}

// until gives up before the slow poll of the map could come to the rescue.
func (s *sieve) until(what string, holds func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(pollInterval * 2 / 3); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			s.t.Fatal("gave up waiting for", what)
		}
	}
}

// spreadNews has d2 join a cluster of m1 and d1, and waits for d1 to know of it.
func (s *sieve) spreadNews() (meta, first, second *run) {
	meta = s.start(view.Meta, "m1")
	first = s.start(view.Data, "d1", meta.Listening().Client)
	s.until("the sieve to catch something", func() bool { return s.caught.Load() > 0 })
	second = s.start(view.Data, "d2", meta.Listening().Client)
	s.until("d1 to know of d2", func() bool { return first.known.Load().Node(second.self.ID) != nil })
	return meta, first, second
}

func TestGossipStandsInForASilentWatchAndTellsOfADeath(t *testing.T) {
	t.Parallel()
	s := &sieve{t: t, catches: func(s service, sent []byte) bool { return s == metaService && bytes.Contains(sent, []byte("/watch")) }}
	_, first, second := s.spreadNews()

	s.until("d1 to hear from d2", func() bool { return first.gossip.Liveness(second.self.ID) == gossip.Alive })
	must(t, second.Close())
	s.until("d1 to miss d2", func() bool { return slices.Equal(first.report().LostTouch, []string{"d2"}) })
}

func TestViewsConvergeWithGossipBlocked(t *testing.T) {
	t.Parallel()
	s := &sieve{t: t, catches: func(s service, _ []byte) bool { return s == gossipStreamService || s == gossipPacketService }}
	meta, first, _ := s.spreadNews()
	if liveness := first.gossip.Liveness(meta.self.ID); liveness != gossip.Unknown {
		t.Errorf("gossip got through, and has m1 %s", liveness)
	}
}
