package client

import (
	"slices"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestRejectionInMidBatchWaitsForPendingOperations(t *testing.T) {
	sc := begin(t, true, "a+1 c+1 a+2 b+1 c+2", flush)
	sc.move(1, "a", "b")
	sc.p.reject(2)

	// Nothing is sent again under the old view, and only a has to wait.
	equal(t, sc.p.expectOps(2, "c+2").View, 2)
	target := sc.nodes[1].open(true)
	target.expectOps(0, "b+1")
	target.reply(1, 0, 1)
	sc.p.reply(4, 0, 1, 1, 3)
	sc.p.expectSync(4)
	target.expectOps(1, "a+2")
	target.reply(1, 1, 3)
	wantErr(t, await(t, sc.call), nil)
	slices.Sort(sc.lines)
	equal(t, sc.String(), "a:1 a:3 b:1 c:1 c:3")
}

func TestCrashAfterRejectionInMidBatchKeepsOrder(t *testing.T) {
	sc := begin(t, true, "a+1 a+2 c+1", flush)
	sc.move(1, "a")
	sc.p.reject(1)
	sc.p.expectOps(1, "c+1")
	p := sc.node.restart(sc.p, true, 1, op.Exception{Serial: 0, Status: op.Pending})
	target := sc.nodes[1].open(true)
	target.expectOps(0, "a+1 a+2")
	target.reply(1, 0, 1, 3)
	p.expectOps(0, "c+1")
	p.reply(1, 0, 1)
	wantErr(t, await(t, sc.call), nil)
	equal(t, len(sc.lines), 3)
}

func TestRejectionNeedsNeitherBackoffNorAnEarlierSearch(t *testing.T) {
	st := newStage(t, 2, nil)
	s := st.session()
	l := s.lanes[1]
	l.searching = true // and never ends
	s.Incr([]byte("a"), 1, nil)
	call := start(func() error {
		// Unlike pump, this stops before the session can adopt the new map, which
		// must come after the backoff that it is to end.
		for l.failures == 0 {
			s.advance(true)
			s.handle(<-s.events)
		}
		l.retryAt = time.Now().Add(time.Hour)
		s.Incr([]byte("b"), 1, nil)
		return s.Flush()
	})
	p := st.nodes[0].open(true)
	p.expectOps(0, "a+1")
	st.move(1, "a")
	p.reject(0)
	target := st.nodes[1].open(true)
	target.expectOps(0, "a+1")
	target.reply(1, 0, 1)
	p.expectOps(0, "b+1")
	p.reply(1, 0, 1)
	wantErr(t, await(t, call), nil)
}

// retire publishes a map in which d2 has all of d1's slots.
func (st *stage) retire(listed bool) {
	st.publish(func(m *view.Map) {
		m.Nodes[1].View = view.View{Number: 2, Slots: m.Nodes[0].View.Slots}
		m.Nodes[0].View, m.Nodes[0].Standing = view.View{Number: 2}, view.Retired
		if !listed {
			m.Nodes = m.Nodes[1:]
		}
	})
}

// switchOff retires d1, whose port then refuses connections.
func (sc *scene) switchOff(listed bool) {
	sc.retire(listed)
	wantErr(sc.t, sc.node.listener.Close(), nil)
	sc.p.hangUp()
}

// lastWord has d2 answer for d1.
func (sc *scene) lastWord(outcome wire.Outcome, next op.Serial) {
	sc.t.Helper()
	equal(sc.t, sc.nodes[1].accept().welcome(wire.Welcome{Outcome: outcome, Point: op.Point{Next: next}}).Node, "d1")
}

func TestDurablePointOutlivesItsNode(t *testing.T) {
	for name, test := range map[string]struct{ journaled, listed bool }{
		"retired": {true, true}, "removed": {true, false}, "commits off": {false, true},
	} {
		t.Run(name, func(t *testing.T) {
			sc := begin(t, test.journaled, "a+1", flush)
			sc.p.reply(5, 0, 1)
			sc.ends(nil, "a:1")
			sc.then("a+2 a+3", syncAll)
			sc.p.expectOps(1, "a+2 a+3")
			sc.switchOff(test.listed)

			sc.nodes[1].accept().send((&wire.Error{Temporary: true, Message: "no meta node answers"}).Append(nil))
			sc.lastWord(wire.Resumed, 3) // Only d1 could say that.
			sc.lastWord(wire.Recovered, 2)
			target := sc.nodes[1].open(test.journaled)
			target.expectOps(0, "a+3")
			target.reply(1, 0, 6)
			target.expectSync(1)
			sc.ends(nil, "a:1 a:lost a:6")
		})
	}
}

func TestExpiredSessionOfARetiredNodeIsNotRetried(t *testing.T) {
	sc := begin(t, true, "a+1", flush)
	sc.switchOff(true)
	sc.lastWord(wire.Expired, 0)
	sc.ends(nil, "a:unknown")
}

func TestSilentRetiredNodeIsSoonPassedOver(t *testing.T) {
	sc := begin(t, true, "a+1", flush, WithRetryTimeout(time.Hour))
	sc.retire(true)
	sc.learn(sc.s.atlas)
	sc.lastWord(wire.Recovered, 1)
	sc.ends(nil, "a:lost")
}

func TestSettledLaneOfARetiredNodeIsDropped(t *testing.T) {
	sc := begin(t, true, "a+1", syncAll)
	sc.p.reply(1, 0, 1)
	sc.p.expectSync(1)
	sc.ends(nil, "a:1")
	sc.retire(true)
	sc.learn(sc.s.atlas)
	sc.s.Send()
	sc.p.expect(wire.TypeBye)
	// Close waits only for open lanes, and d1 never hangs up.
	equal(t, slices.ContainsFunc(sc.s.lanes, func(l *lane) bool { return l.open }), false)
	wantErr(t, sc.s.Close(), nil)
}

func TestSilentMembersDoNotDelayARefresh(t *testing.T) {
	st := newStage(t, 1, nil)
	c := st.dial()
	var addresses []string
	for range 2 * searchWidth {
		silent, err := ListenApart()
		wantErr(t, err, nil)
		defer silent.Close()
		addresses = append(addresses, silent.Addr().String())
	}
	addresses = append(addresses, st.nodes[0].address())
	for _, want := range []uint64{1, 2} { // First without a newer map, and then with one.
		began := time.Now()
		c.atlas.canvass(st.ctx, c.atlas.current.Load(), addresses, searchWidth, len(addresses))
		equal(t, time.Since(began) < attemptTimeout, true)
		equal(t, c.Map().Version, want)
		st.publish(func(*view.Map) {})
	}
}

func TestIdleClientOutlivesEveryNodeThatItFirstKnew(t *testing.T) {
	st := newStage(t, 1, nil)
	c := st.dial(WithRetryTimeout(2 * time.Second))
	first, successor := c.atlas.current.Load(), st.listen(1, sink(true))
	st.publish(func(m *view.Map) { m.Nodes = append(m.Nodes, view.Node{ID: "d2", Address: successor.address()}) })
	await(t, first.superseded)
	st.retire(true)
	wantErr(t, st.nodes[0].listener.Close(), nil)
	_, err := c.Incr(st.ctx, []byte("a"), 1)
	wantErr(t, err, nil)
}
