package client

import (
	"errors"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// patient keeps the retry timeout and the idle poll from coming to a test's rescue.
var patient = WithRetryTimeout(time.Hour)

// revoke publishes a map in which d1 has failed, and still owns its slots.
func (st *stage) revoke() { st.publish(func(m *view.Map) { m.Nodes[0].Standing = view.Failed }) }

// bequeath publishes a map in which the last node has all of d1's slots.
func (st *stage) bequeath() {
	st.publish(func(m *view.Map) {
		m.Nodes[len(m.Nodes)-1].View = view.View{Number: 2, Slots: m.Nodes[0].View.Slots}
		m.Nodes[0].View = view.View{Number: 2}
	})
}

func (sc *scene) soon(since time.Time) {
	sc.t.Helper()
	if took := time.Since(since); took > sc.s.pollInterval()/2 {
		sc.t.Errorf("it took %v", took)
	}
}

func TestSessionCarriesOnAfterAFailover(t *testing.T) {
	for name, die := range map[string]func(*scene){
		"paused": func(*scene) {},
		"killed": func(sc *scene) {
			wantErr(sc.t, sc.node.listener.Close(), nil)
			sc.p.hangUp()
		},
	} {
		t.Run(name, func(t *testing.T) {
			sc := begin(t, true, "a+1 a+2 a+3", syncAll, patient)
			sc.p.reply(5, 0, 1, 3, 6)
			sc.p.expect(wire.TypeSync)
			die(sc)
			sc.revoke()
			revoked := time.Now()
			sc.nodes[1].accept().send((&wire.Error{Temporary: true, Message: "the points are not known yet"}).Append(nil))
			sc.soon(revoked)
			sc.lastWord(wire.Recovered, 1)

			sc.bequeath()
			heir := sc.nodes[1].open(true)
			heir.expectOps(0, "a+2 a+3")
			heir.reply(1, 0, 3, 6)
			heir.expectSync(1)
			sc.ends(nil, "a:1 a:3 a:6")
			equal(t, len(sc.node.peers), 0)
		})
	}
}

func TestRebornNodeAnswersForItsFormerSelf(t *testing.T) {
	sc := begin(t, true, "a+1 a+2", flush, patient)
	sc.publish(func(m *view.Map) {
		m.Nodes[0].Standing = view.Failed
		m.Nodes[1] = view.Node{ID: "reborn", Name: "d1", Address: m.Nodes[0].Address}
	})
	sc.bequeath()
	equal(t, sc.node.accept().welcome(wire.Welcome{Outcome: wire.Recovered, Point: op.Point{Next: 1}}).Node, "d1")
	heir := sc.node.accept()
	equal(t, heir.expectHello().Node, "reborn")
	heir.send((&wire.Welcome{Journaled: true, Session: op.SessionID{Incarnation: 1, Counter: 1}}).Append(nil))
	heir.expectOps(0, "a+2")
	heir.reply(1, 0, 3)
	sc.ends(nil, "a:lost a:3")
}

func TestScanLeavesAPausedNodeOnceItHasFailed(t *testing.T) {
	st := newStage(t, 2, nil)
	c := st.dial(patient)
	call := start(func() error {
		for _, err := range c.Scan(st.ctx, ScanOptions{}) {
			return err
		}
		return nil
	})
	st.nodes[0].accept().expect(wire.TypeScan)
	st.revoke()
	st.bequeath()
	heir := st.nodes[1].accept()
	heir.expect(wire.TypeScan)
	page := make([]byte, wire.PagePrefix)
	wire.PutPage(page, op.End)
	heir.send(page)
	wantErr(t, await(t, call), nil)
}

func TestReplaysThatNobodyWaitsForOutlastTheRetryTimeout(t *testing.T) {
	const timeout, refusals = 40 * time.Millisecond, 9 // whose pauses add up to several timeouts
	refused := make(chan struct{})
	sc := begin(t, true, "a+1", func(s *Session) error {
		err := s.Flush()
		for {
			select {
			case <-refused:
				s.retryTimeout = time.Hour
				return errors.Join(err, s.Sync())
			case <-time.After(time.Millisecond):
				s.retryTimeout = timeout
				s.Send()
			}
		}
	}, patient)
	sc.p.reply(1, 0, 1)
	sc.p.hangUp()
	// The node has lost the write, and can't take it again for a while.
	p := sc.node.accept()
	p.welcome(wire.Welcome{Outcome: wire.Recovered})
	p.hangUp()
	for range refusals {
		sc.node.accept().send((&wire.Error{Temporary: true, Message: "not yet"}).Append(nil))
	}
	close(refused)
	p = sc.node.open(true)
	equal(t, p.expectOps(0, "a+1").Replay, true)
	p.reply(1, 0, 1)
	p.expectSync(1)
	sc.ends(nil, "a:1")
}
