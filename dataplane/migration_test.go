package dataplane

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

var (
	allSlots  = view.SlotRange(0, view.Slots-1)
	lowerHalf = view.SlotRange(0, view.Slots/2-1)
)

func TestCountsAreExactWhileSlotsMoveThereAndBack(t *testing.T) {
	for name, adjust := range map[string]func(*StoreConfig){
		"commits on":               func(*StoreConfig) {},
		"commits off":              func(c *StoreConfig) { c.CommitInterval = 0 },
		"durable acknowledgements": func(c *StoreConfig) { c.AckDurable = true },
	} {
		t.Run(name, func(t *testing.T) {
			const keys = 3000
			c := newCluster(t, 3, adjust)
			a, b, third := c.nodes[0], c.nodes[1], c.nodes[2]
			c.fill(keys)
			var rounds atomic.Int64
			var stop atomic.Bool
			s, ended := c.dial().NewSession(c.ctx), make(chan error, 1)
			go func() {
				var err error
				for err == nil && !stop.Load() {
					err = addToAll(s, keys, rounds.Add(1))
				}
				ended <- errors.Join(err, s.Close())
			}()
			c.move(a, b, lowerHalf)
			c.move(b, a, lowerHalf)
			c.move(a, b, allSlots)
			c.move(b, third, lowerHalf)
			stop.Store(true)
			c.must(<-ended)
			c.expect(keys, rounds.Load()+1)
			if left := a.store().Count(&allSlots); left != 0 {
				t.Errorf("the first source still holds %d keys", left)
			}
		})
	}
}

// keyIn returns the first key, from the given one on, that lies in some slots.
func keyIn(slots view.SlotSet, from int) []byte {
	for !slots.Has(view.SlotOf(keyOf(from))) {
		from++
	}
	return keyOf(from)
}

func TestABatchIsRejectedFromItsFirstOperationOnALostSlot(t *testing.T) {
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	staying, moving := keyIn(allSlots.Without(&lowerHalf), 0), keyIn(lowerHalf, 0)
	release := c.hold(gate(view.ReportTransfer))
	c.begin(a, b, lowerHalf)
	c.reach(gate(view.ReportTransfer))

	s, _ := a.hello(wire.Hello{Node: a.id})
	s.add(1, 0, staying, moving, staying)
	s.expectSums(0, 1)
	release()
	s.expectRejection(1)
	c.finish()
	s.add(2, 1, staying)
	s.expectSums(1, 2)
	s, _ = b.hello(wire.Hello{Node: b.id})
	s.add(2, 0, moving)
	s.expectSums(0, 1)
}

func TestAHeldBatchGoesOnAfterACancel(t *testing.T) {
	c := newCluster(t, 2)
	a := c.nodes[0]
	c.hold(gate(view.ReportTransfer))
	c.begin(a, c.nodes[1], lowerHalf)
	c.reach(gate(view.ReportTransfer))
	s, _ := a.hello(wire.Hello{Node: a.id})
	s.add(1, 0, keyIn(allSlots.Without(&lowerHalf), 0), keyIn(lowerHalf, 0))
	s.expectSums(0, 1)
	c.take(1, view.ReportCancel, "")
	s.expectSums(1, 1)
}

func TestABatchAheadOfTheNodesViewWaitsForIt(t *testing.T) {
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	c.fill(1)
	release := c.hold(gate(view.ReportTransfer))
	c.begin(a, b, allSlots)
	c.reach(gate(view.ReportTransfer))
	b.setDeaf(true)
	release()
	c.until("the slots are transferred", func() bool { return b.node().View.Number == 2 })

	s, _ := b.hello(wire.Hello{Node: b.id})
	s.add(2, 0, keyOf(0))
	s.expectRejection(0)
	b.change(func(*view.Map) { b.onRefresh = func() { b.setDeaf(false) } })
	s.add(2, 0, keyOf(0))
	s.expectSums(0, 2)
	c.finish()
}

func TestATargetStopsWhilePullsArePending(t *testing.T) {
	t.Parallel()
	const keys = 50
	c := newCluster(t, 2)
	c.fill(keys)
	release := c.hold(streamRequests, pullRequests)
	c.begin(c.nodes[0], c.nodes[1], allSlots)
	c.reach(streamRequests)
	s, ended := c.dial().NewSession(c.ctx), make(chan error, 1)
	go func() { ended <- errors.Join(addToAll(s, keys, 1), s.Close()) }()
	c.reach(pullRequests)
	c.nodes[1].stop()
	c.nodes[1].start()
	release()
	c.must(<-ended)
	c.finish()
	c.expect(keys, 2)
}

func TestASourceRestartsOnEitherSideOfTheTransfer(t *testing.T) {
	const keys = 200
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	c.fill(keys)
	for _, at := range []gate{gate(view.ReportTransfer), streamRequests} {
		release := c.hold(at)
		c.begin(a, b, lowerHalf)
		c.reach(at)
		a.stop()
		a.start()
		release()
		if m := c.end(); m.Cancelled == (at == streamRequests) {
			t.Errorf("after a restart at %s, it ended as %+v", at, m)
		}
		c.expect(keys, 1)
	}
}

func TestATargetWithoutMemoryRefuses(t *testing.T) {
	c := newCluster(t, 2)
	c.fill(10)
	c.change(func(*view.Map) { c.claimedKeys = 100_000_000 })
	c.begin(c.nodes[0], c.nodes[1], allSlots)
	if m := c.end(); !m.Cancelled || !strings.HasPrefix(c.reason, "refusal: ") || !strings.Contains(c.reason, "--memory") {
		t.Errorf("it was cancelled: %t, with %q", m.Cancelled, c.reason)
	}
	c.expect(10, 1)
}

func TestForceWithoutTheTargetReturnsTheSourcesCopy(t *testing.T) {
	const keys = 100
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	c.fill(keys)
	release := c.hold(streamRequests)
	c.begin(a, b, allSlots)
	c.reach(streamRequests)
	s, _ := b.hello(wire.Hello{Node: b.id})
	s.add(2, 0, keyOf(0))
	s.expectSums(0, 2)
	b.setDeaf(true)
	c.force(b)
	release()
	if owned := a.stats().Keys; owned != keys {
		t.Errorf("the source has %d keys", owned)
	}

	// The target was not gone after all. It next hears of another migration, and its own copy must not win.
	c.begin(a, b, allSlots)
	b.setDeaf(false)
	c.finish()
	c.expect(keys, 1)
}

func TestForceWithoutTheSourceFreesWhatWaits(t *testing.T) {
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	c.fill(1)
	c.hold(streamRequests, pullRequests)
	c.begin(a, b, allSlots)
	c.reach(streamRequests)
	s, _ := b.hello(wire.Hello{Node: b.id})
	s.add(2, 0, keyOf(0))
	c.reach(pullRequests)
	c.force(a)
	s.expectSums(0, 1)
	c.until("the source has dropped its copy", func() bool { return a.store().Count(&allSlots) == 0 })
}

func TestAnotherNodeAnswersForARetiredOne(t *testing.T) {
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	s, opened := a.hello(wire.Hello{Node: a.id})
	s.add(1, 0, keyOf(0), keyOf(0))
	s.expectSums(0, 1, 2)
	c.move(a, b, allSlots)
	resume := wire.Hello{Node: a.id, Session: opened.Session}
	early := b.connect(resume)
	if refusal := wire.ParseError(early.read(wire.TypeError)); !refusal.Temporary {
		t.Errorf("while the node is a member: %v", refusal)
	}

	c.change(func(m *view.Map) { m.Node(a.id).Standing = view.Leaving })
	c.until("the node has retired", func() bool { return a.node().Standing == view.Retired })
	a.stop()
	if _, w := b.hello(resume); w.Outcome != wire.Recovered || w.Point.Next != 2 {
		t.Errorf("the session's fate is %+v", w)
	}
	resume.Session.Incarnation--
	if _, w := b.hello(resume); w.Outcome != wire.Expired {
		t.Errorf("an unknown session's fate is %+v", w)
	}
}

func TestMalformedPeerRequestsHarmNothing(t *testing.T) {
	const keys = 100
	c := newCluster(t, 2)
	a, b := c.nodes[0], c.nodes[1]
	c.fill(keys)
	release := c.hold(streamRequests)
	c.begin(a, b, lowerHalf)
	c.until("the source is ready to export", func() bool {
		m := a.stats().Migration
		return m != nil && m.Phase == "migrate"
	})

	damaged, huge := peerRequest(3, a.id, 0, 1), peerRequest(3, a.id, 0, 1)
	damaged[len(damaged)-1]++
	binary.LittleEndian.PutUint32(huge[28:], 1<<31)
	for name, request := range map[string][]byte{
		"zeros": make([]byte, frame.HeaderSize), "damaged": damaged, "huge": huge,
		"another kind": frame.Seal(make([]byte, 100), frame.Header{Kind: frame.Manifest}),
	} {
		s := c.open(a.node().PeerAddress, request)
		if n, err := s.Read(make([]byte, 1)); n != 0 || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the connection was not closed: %v", name, err)
		}
	}
	staying := uint64(op.PositionOf(view.Slots-1, 1))
	for name, request := range map[string][]byte{
		"no arguments": peerRequest(4, a.id), "another node's": peerRequest(4, b.id, 1), "an unknown request": peerRequest(9, a.id, 1),
		"a slot that stays": peerRequest(4, a.id, staying), "no position": peerRequest(4, a.id, 1<<63),
		"half a range": peerRequest(3, a.id, 1), "a range that ends at zero": peerRequest(3, a.id, 1, 0),
	} {
		s, answer := c.open(a.node().PeerAddress, request), make([]byte, frame.HeaderSize)
		if _, err := io.ReadFull(s, answer); err != nil || binary.LittleEndian.Uint32(answer[24:]) == 0 {
			t.Errorf("%s was not refused: %v", name, err)
		}
		c.must(s.Close())
	}
	release()
	c.finish()
	c.expect(keys, 1)
}

func TestTheLargestValuesMove(t *testing.T) {
	c := newCluster(t, 2)
	cl, value := c.dial(), bytes.Repeat([]byte("0123456789abcdef"), client.MaxValue/16)
	c.must(errors.Join(cl.Set(c.ctx, keyOf(0), value, 0), cl.Set(c.ctx, keyOf(1), value[1:], 0)))
	c.move(c.nodes[0], c.nodes[1], allSlots)
	for i := range 2 {
		if got, err := cl.Get(c.ctx, keyOf(i)); !bytes.Equal(got, value[i:]) {
			t.Errorf("key %d has %d bytes: %v", i, len(got), err)
		}
	}
}

// failingListener fails its first Accept, as one does that is out of file descriptors.
type failingListener struct {
	net.Listener
	failed bool
}

func (l *failingListener) Accept() (net.Conn, error) {
	if !l.failed {
		l.failed = true
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestPeersAreServedAfterAFailedAccept(t *testing.T) {
	c := newCluster(t, 2)
	b, l := c.nodes[1], &failingListener{Listener: c.listen()}
	go func(s *Server) { _ = s.ServePeers(l) }(b.server)
	c.change(func(m *view.Map) { m.Node(b.id).PeerAddress = l.Addr().String() })
	c.move(c.nodes[0], b, lowerHalf)
}
