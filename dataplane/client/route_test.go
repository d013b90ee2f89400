package client

import (
	"fmt"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestRejectedOperationsGoToTheirOwnersInOrder(t *testing.T) {
	sc := begin(t, true, "a+1 b+1 a+2 b+2", flush)
	sc.move(1, "a")
	sc.p.reject(0)

	for { // The old view may be tried again before the new map has arrived.
		h, ops := parseOps(t, sc.p.expect(wire.TypeBatch))
		if equal(t, h.First, 0); h.View == 2 {
			equal(t, len(ops), 2)
			break
		}
		sc.p.reject(0)
	}
	target := sc.nodes[1].open(true)
	equal(t, target.expectOps(0, "a+1 a+2").View, 2)
	target.reply(1, 0, 1, 3)
	sc.p.reply(1, 0, 1, 3)
	wantErr(t, await(t, sc.call), nil)
	equal(t, len(sc.lines), 4)
}

func TestRejectionUnderAnUnchangedMapIsRetried(t *testing.T) {
	sc := begin(t, true, "a+1 a+2", flush)
	sc.p.reply(1, 0, 1)
	for range 3 {
		sc.p.reject(1)
		sc.p.expectOps(1, "a+2")
	}
	sc.p.reply(1, 1, 3)
	sc.ends(nil, "a:1 a:3")
}

func TestEndlessRejectionBacksOffAndGivesUp(t *testing.T) {
	attempts := make(chan int, 1)
	st := newStage(t, 1, func(_ int, p *peer) {
		for n := 0; ; n++ {
			kind, _, err := p.read()
			switch {
			case err != nil:
				select {
				case attempts <- n:
				default:
				}
				return
			case kind == wire.TypeHello:
				p.send((&wire.Welcome{Session: op.SessionID{Incarnation: 1, Counter: 1}}).Append(nil))
			default:
				p.reject(0)
			}
		}
	})
	s := st.session(WithRetryTimeout(300 * time.Millisecond))
	s.Get([]byte("a"), nil)
	wantErr(t, s.Flush(), ErrUnavailable)
	if n := await(t, attempts); n > 12 {
		t.Fatalf("%d attempts in a fraction of a second", n)
	}
}

// held has a+1 answered but not durable at the old owner when the session
// learns that a has moved. Then it issues more for a, and for b, which moved too.
func held(t *testing.T) (sc *scene, target *peer) {
	sc = begin(t, true, "a+1", flush)
	sc.p.reply(7, 0, 1)
	sc.ends(nil, "a:1")
	sc.move(1, "a", "b")
	sc.learn(sc.s.atlas)
	sc.then("a+2 b+1", flush)

	sc.p.expect(wire.TypeSync)
	target = sc.nodes[1].open(true)
	target.expectOps(0, "b+1")
	target.reply(1, 0, 1)
	return sc, target
}

func TestSlotIsHeldUntilDurableAtItsOldOwner(t *testing.T) {
	sc, target := held(t)
	sc.p.durable(7)
	target.expectOps(1, "a+2")
	target.reply(1, 1, 3)
	sc.ends(nil, "a:1 b:1 a:3")
}

func TestReplayFollowsItsSlotAheadOfHeldOperations(t *testing.T) {
	sc, target := held(t)
	sc.node.restart(sc.p, true, 0)
	target.expectOps(1, "a+1 a+2")
	target.reply(1, 1, 1, 3)
	sc.ends(nil, "a:1 b:1 a:3")
}

func TestHeldSlotThatMovesBackIsReleased(t *testing.T) {
	sc, _ := held(t)
	sc.move(0, "a")
	sc.learn(sc.s.atlas)
	equal(t, sc.p.expectOps(1, "a+2").View, 3)
	sc.p.reply(7, 1, 3)
	wantErr(t, await(t, sc.call), nil)
}

func TestMoveWithCommitsOffForcesNoCheckpoint(t *testing.T) {
	sc := begin(t, false, "a+1", flush)
	sc.p.reply(1, 0, 1)
	sc.ends(nil, "a:1")
	sc.move(1, "a")
	sc.learn(sc.s.atlas)
	sc.then("a+2", (*Session).Close)
	target := sc.nodes[1].open(false)
	target.expectOps(0, "a+2")
	target.reply(1, 0, 3)
	for _, p := range []*peer{sc.p, target} {
		p.expect(wire.TypeBye)
		p.hangUp()
	}
	sc.ends(nil, "a:1 a:3")
}

func TestNodeIsFoundAtItsNewAddress(t *testing.T) {
	sc := begin(t, true, "a+1", flush)
	moved := sc.listen(0, nil)
	sc.publish(func(m *view.Map) { m.Nodes[0].Address = moved.address() })
	wantErr(t, sc.node.listener.Close(), nil)
	sc.p.hangUp()

	p := moved.accept()
	equal(t, p.welcome(wire.Welcome{Outcome: wire.Resumed, Point: op.Point{Next: 1}}).Node, "d1")
	p.reply(1, 0, 1)
	sc.ends(nil, "a:1")
}

func TestOperationsWaitForAFirstOwner(t *testing.T) {
	st := newStage(t, 1, nil)
	st.publish(func(m *view.Map) { m.Nodes[0].View = view.View{} })
	s := st.session()
	s.Incr([]byte("a"), 1, nil)
	s.Send()
	call := start(s.Flush)
	st.move(0, "a")
	p := st.nodes[0].open(true)
	p.expectOps(0, "a+1")
	p.reply(1, 0, 1)
	wantErr(t, await(t, call), nil)
}

func TestOlderAndForeignMapsAreIgnored(t *testing.T) {
	st := newStage(t, 1, nil)
	c := st.dial()
	first := c.Map()
	st.publish(func(m *view.Map) { m.Version = 0 })
	st.learn(&c.atlas)
	st.publish(func(m *view.Map) { m.Version, m.Cluster = 9, "other" })
	st.learn(&c.atlas)
	equal(t, c.Map(), first)
}

func TestLanesOfDepartedNodesAreReused(t *testing.T) {
	st := newStage(t, 1, nil)
	s := st.session()
	for i := range 10 {
		st.publish(func(m *view.Map) { m.Nodes[0].ID = view.NodeID(fmt.Sprint("successor", i)) })
		st.learn(s.atlas)
		s.Send()
		equal(t, s.lanes[s.routes[0]>>1].node.ID, s.routedBy.Nodes[0].ID)
	}
	equal(t, len(s.lanes), 3)
}

func TestDeadNodeDoesNotHoldUpAnother(t *testing.T) {
	st := newStage(t, 2, sink(true))
	st.move(1, "b")
	wantErr(t, st.nodes[1].listener.Close(), nil)
	s := st.session(WithBatchBytes(256))
	answered := 0
	for range 10_000 {
		s.Incr([]byte("b"), 1, nil)
		s.Incr([]byte("a"), 1, func(*Result) { answered++ })
	}
	if answered < 9000 {
		t.Fatalf("the living node has answered only %d operations", answered)
	}
}
