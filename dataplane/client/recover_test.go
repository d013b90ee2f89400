package client

import (
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// scene is a session with a call under way, whose operations node has received on p.
type scene struct {
	*stage
	transcript
	s    *Session
	node *fakeNode
	p    *peer
	call <-chan error
}

func begin(t *testing.T, journaled bool, ops string, call func(*Session) error, opts ...Option) *scene {
	t.Helper()
	sc := &scene{stage: newStage(t, 2, nil)}
	sc.s, sc.node = sc.session(opts...), sc.nodes[0]
	sc.then(ops, call)
	sc.p = sc.node.open(journaled)
	sc.p.expectOps(0, ops)
	return sc
}

func (sc *scene) then(ops string, call func(*Session) error) {
	sc.call = start(func() error {
		sc.issue(sc.s, ops)
		return call(sc.s)
	})
}

// ends checks the call's error and every callback so far.
func (sc *scene) ends(err error, callbacks string) {
	sc.t.Helper()
	wantErr(sc.t, await(sc.t, sc.call), err)
	equal(sc.t, sc.String(), callbacks)
}

var (
	flush   = (*Session).Flush
	syncAll = (*Session).Sync
)

func TestResumeSendsOnlyWhatTheNodeLacks(t *testing.T) {
	sc := begin(t, true, "a+1 a+2 a+3 a+4", flush)
	sc.p.reply(1, 0, 1)
	p := sc.node.resume(sc.p, 2)
	p.reply(1, 0, 1, 3)
	p.expectOps(2, "a+3 a+4")
	p.reply(1, 2, 6, 10)
	sc.ends(nil, "a:1 a:3 a:6 a:10")
}

func TestResumeRepeatsSync(t *testing.T) {
	sc := begin(t, true, "a+1", syncAll)
	sc.p.reply(4, 0, 1)
	sc.p.expect(wire.TypeSync)
	sc.node.resume(sc.p, 1).expectSync(4)
	sc.ends(nil, "a:1")
}

func TestLostReadIsRepeatedUnlessOverwritten(t *testing.T) {
	sc := begin(t, true, "a? b? c? b+1 c=x", flush)
	p := sc.node.resume(sc.p, 5)
	p.reply(1, 4, op.Mismatch)
	p.reply(1, 0, op.Lost, op.Lost, op.Lost, 1)
	p.expectOps(5, "a? c?")
	p.reply(1, 5, "A", "C")
	sc.ends(nil, "c:mismatch b:lost b:1 a:A c:C")
}

func TestCrashReplaysWhatThePointLacks(t *testing.T) {
	sc := begin(t, true, "a+1 b+1 c=x d+1 e=x f+1 g+1 h? i=x j+1", syncAll)
	sc.p.reply(1, 0, 1, 1, op.Mismatch)
	sc.p.reply(2, 6, 1, "H", op.Mismatch)
	p := sc.node.restart(sc.p, true, 6,
		op.Exception{Serial: 1, Status: op.Pending}, op.Exception{Serial: 4, Status: op.Mismatch}, op.Exception{Serial: 5, Status: op.Pending})
	p.expectOps(0, "b+1 f+1 g+1 j+1")
	p.reply(3, 0, 7, 8, 9, 10)
	p.expectSync(3)
	sc.ends(nil, "a:1 b:1 c:mismatch g:1 h:H i:mismatch d:lost e:mismatch f:8 j:10")
}

func TestReplayGoesAheadOfNewerOperationsThroughTwoCrashes(t *testing.T) {
	sc := begin(t, true, "a+1 a+2 a+3", flush, WithWindow(1))
	sc.p.reply(1, 0, 1, 3, 6)
	sc.ends(nil, "a:1 a:3 a:6")
	sc.then("a+4", syncAll)
	sc.p.expectOps(3, "a+4")

	p := sc.node.restart(sc.p, true, 1)
	p.expectOps(0, "a+2 a+3 a+4")
	p = sc.node.restart(p, true, 1)
	p.expectOps(0, "a+3 a+4")
	p.reply(1, 0, 6, 10)
	p.expectSync(1)
	sc.ends(nil, "a:1 a:3 a:6 a:10")
}

func TestCrashRepeatsAReadBeforeTheReplayOfALaterWrite(t *testing.T) {
	sc := begin(t, true, "a? b? a+1 b+1", flush)
	p := sc.node.restart(sc.p, true, 3)
	p.expectOps(0, "b? b+1")
	p.reply(1, 0, "B", 1)
	sc.ends(nil, "a:lost a:lost b:B b:1")
}

func TestFailedReplayIsReportedOnce(t *testing.T) {
	for name, test := range map[string]struct {
		op     string
		status op.Status
		want   error
	}{
		"conditional write": {"a=x", op.Mismatch, ErrReplayFailed},
		"delete, disk full": {"a-", op.DiskFull, ErrReplayFailed},
		"delete of nothing": {"a-", op.NotFound, nil},
		"field that's gone": {"a~f", op.NotFound, nil},
		"field of a string": {"a~f", op.WrongType, ErrReplayFailed},
	} {
		t.Run(name, func(t *testing.T) {
			sc := begin(t, true, test.op, syncAll)
			sc.p.reply(1, 0, op.OK)
			p := sc.node.restart(sc.p, true, 0)
			p.expectOps(0, test.op)
			p.reply(1, 0, test.status)
			sc.ends(test.want, "a:0")
			wantErr(t, sc.s.Sync(), nil)
		})
	}
}

func TestExpiryNeverRetriesAWrite(t *testing.T) {
	for name, test := range map[string]struct {
		incarnation uint64
		durable     op.Commit
		want        error
	}{
		"durable meanwhile":   {1, 5, nil},
		"not yet durable":     {1, 4, ErrOutcomeUnknown},
		"another incarnation": {2, 9, ErrOutcomeUnknown},
	} {
		t.Run(name, func(t *testing.T) {
			sc := begin(t, true, "a+1 b+1 c?", syncAll)
			sc.p.reply(5, 0, 1)
			sc.p.hangUp()
			p := sc.node.accept()
			p.welcome(wire.Welcome{Outcome: wire.Expired, Session: op.SessionID{Incarnation: test.incarnation}, Durable: test.durable})
			p.open(test.incarnation, true)
			p.expectOps(0, "c?")
			p.reply(10, 0, "C")
			sc.ends(test.want, "a:1 b:unknown c:C")
		})
	}
}

func TestRetryTimeoutLeavesTheSessionUsable(t *testing.T) {
	sc := begin(t, true, "a+1 b+1 c?", func(s *Session) error {
		s.Send()
		for len(s.lanes[1].flying) == 0 {
			s.handle(<-s.events)
			s.Send()
		}
		s.Incr([]byte("d"), 1, func(r *Result) { wantText(t, r.Err, "unavailable", "node d1 at "+s.lanes[1].node.Address) })
		return s.Sync()
	}, WithRetryTimeout(400*time.Millisecond), WithWindow(1))
	sc.p.reply(1, 0, 1)
	// Silence is met first with a new connection.
	equal(t, sc.node.accept().expectHello().Session.Counter, 1)
	sc.ends(ErrOutcomeUnknown, "a:1 b:unknown c:unavailable")

	sc.then("e+1", syncAll)
	p := sc.node.accept()
	for p.expectHello().Session.Counter != 0 { // Attempts from before the timeout.
		p = sc.node.accept()
	}
	p.send((&wire.Welcome{Journaled: true, Session: op.SessionID{Incarnation: 1, Counter: 2}}).Append(nil))
	p.expectOps(0, "e+1")
	p.reply(2, 0, 1)
	p.expectSync(2)
	sc.ends(nil, "a:1 b:unknown c:unavailable e:1")
}

func TestTimeAwayIsNotHeldAgainstANode(t *testing.T) {
	var p patience
	now := time.Now()
	p.count(now, 4*time.Second)
	p.count(now.Add(time.Second), 4*time.Second)
	p.count(now.Add(time.Hour), 4*time.Second)
	equal(t, p.stalled, 5*time.Second)
}

func TestCrashWithCommitsOff(t *testing.T) {
	crash := func(t *testing.T, next op.Serial, exceptions ...op.Exception) *scene {
		sc := begin(t, false, "a+1 b+1 x?", flush)
		sc.p.reply(1, 0, 1, 1, "X")
		sc.ends(nil, "a:1 b:1 x:X")
		equal(t, sc.s.Commits(), false)
		equal(t, sc.s.arena.usedBytes, 0)
		sc.then("c+1 d?", syncAll)
		sc.p.expectOps(3, "c+1 d?")
		sc.p = sc.node.restart(sc.p, false, next, exceptions...)
		return sc
	}
	lossy := func(sc *scene) {
		sc.p.expectOps(0, "d?")
		sc.p.reply(1, 0, "D")
		sc.ends(ErrOutcomeUnknown, "a:1 b:1 x:X c:unknown d:D")
	}
	t.Run("within the point", func(t *testing.T) {
		sc := crash(t, 2)
		sc.p.expectOps(0, "c+1 d?")
		sc.p.reply(1, 0, 1, "D")
		sc.p.expectSync(1)
		sc.ends(nil, "a:1 b:1 x:X c:1 d:D")
	})
	t.Run("beyond the point", func(t *testing.T) { lossy(crash(t, 1)) })
	t.Run("pending at the point", func(t *testing.T) { lossy(crash(t, 3, op.Exception{Serial: 0, Status: op.Pending})) })
}

func TestPermanentErrorIsNotRetried(t *testing.T) {
	st := newStage(t, 1, nil)
	s := st.session()
	s.Incr([]byte("a"), 1, nil)
	call := start(s.Flush)
	st.nodes[0].accept().send((&wire.Error{Message: "not for you"}).Append(nil))
	err := await(t, call)
	wantErr(t, err, ErrUnavailable)
	wantText(t, err, "not for you")
}

func TestFaultyNodeCostsOnlyTheConnection(t *testing.T) {
	for name, nonsense := range map[string]func(p *peer){
		"unknown frame":          func(p *peer) { p.send([]byte{0, 0, 0, 0, 99}) },
		"error for good":         func(p *peer) { p.send((&wire.Error{Message: "a sync failed"}).Append(nil)) },
		"second welcome":         func(p *peer) { p.send(new(wire.Welcome).Append(nil)) },
		"rejects the unsent":     func(p *peer) { p.reject(3) },
		"rejects the answered":   func(p *peer) { p.reject(0) },
		"answers the unsent":     func(p *peer) { p.reply(1, 2, 1) },
		"pending is not a reply": func(p *peer) { p.reply(1, 1, op.Pending) },
	} {
		t.Run(name, func(t *testing.T) {
			sc := begin(t, true, "a+1 a+2", flush)
			sc.p.reply(1, 0, 1)
			nonsense(sc.p)
			p := sc.node.accept()
			p.welcome(wire.Welcome{Outcome: wire.Resumed, Point: op.Point{Next: 2}})
			p.reply(1, 1, 3)
			sc.ends(nil, "a:1 a:3")
		})
	}
}
