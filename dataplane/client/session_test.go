package client

import (
	"bytes"
	"context"
	"math"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func TestLimitsAreCheckedBeforeAnythingIsQueued(t *testing.T) {
	s := newStage(t, 1, nil).session()
	key, huge := []byte("a"), make([]byte, MaxValue+1)
	for _, test := range []struct {
		issue func()
		limit string
	}{
		{func() { s.Get(huge[:MaxKey+1], nil) }, "65536"},
		{func() { s.Set(key, huge, 0, nil) }, "16777216"},
		{func() { s.CompareAndSwap(key, huge, nil, nil) }, "16777216"},
		{func() { s.AddAt(key, -1, 1, nil) }, "16777208"},
		{func() { s.AddAt(key, math.MaxInt, 1, nil) }, "16777208"},
	} {
		test.issue()
		equal(t, s.arena.usedBytes, 0)
		err := s.Flush()
		wantErr(t, err, ErrTooLarge)
		wantText(t, err, test.limit)
	}
}

func TestLargestOperationPassesASmallBuffer(t *testing.T) {
	st := newStage(t, 1, nil)
	s := st.session(WithReplayBuffer(1024))
	key, value := bytes.Repeat([]byte("k"), MaxKey), bytes.Repeat([]byte("0123456789abcdef"), MaxValue/16)
	call := start(func() error {
		s.CompareAndSwap(key, value, value, nil)
		return s.Flush()
	})
	p := st.nodes[0].open(true)
	_, ops := parseOps(t, p.expect(wire.TypeBatch))
	equal(t, bytes.Equal(ops[0].Key, key) && bytes.Equal(ops[0].Field, value) && bytes.Equal(ops[0].Value, value), true)
	p.reply(1, 0, op.OK)
	p.expectSync(1)
	wantErr(t, await(t, call), nil)
}

func TestDeadlinesFollowTheNodesClockAndSurviveReplay(t *testing.T) {
	st := newStage(t, 1, nil)
	st.skew.Store(time.Hour.Milliseconds())
	before := time.Now()
	s := st.session()
	s.Set([]byte("a"), nil, time.Minute, nil)
	after := time.Now()
	s.Expire([]byte("a"), 0, nil)
	s.SetUntil([]byte("a"), nil, time.UnixMilli(12345), nil)
	s.SetUntil([]byte("a"), nil, time.Unix(-5, 0), nil)
	start(s.Flush)

	p := st.nodes[0].open(true)
	sent := bytes.Clone(p.expect(wire.TypeBatch))
	_, ops := parseOps(t, sent)
	at := timeOf(ops[0].Deadline).Add(-time.Hour - time.Minute)
	if slack := 2 * time.Millisecond; at.Before(before.Add(-slack)) || at.After(after.Add(slack)) {
		t.Fatalf("the deadline counts from %v, outside %v to %v", at, before, after)
	}
	equal(t, [3]op.Time{ops[1].Deadline, ops[2].Deadline, ops[3].Deadline}, [3]op.Time{0, 12345, 1})
	equal(t, string(st.nodes[0].restart(p, true, 0).expect(wire.TypeBatch)), string(sent))
}

func TestFlushReportsTheFirstUnheardErrorOnce(t *testing.T) {
	st := newStage(t, 1, nil)
	s := st.session()
	for range 3 {
		s.Incr([]byte("a"), 1, nil)
	}
	call := start(s.Flush)
	p := st.nodes[0].open(true)
	p.expectOps(0, "a+1 a+1 a+1")
	p.reply(1, 0, op.Lost, op.Overflow, op.DiskFull)
	wantErr(t, await(t, call), ErrOverflow)
	wantErr(t, s.Flush(), nil)
}

func TestCallbacksMayIssueButNotWait(t *testing.T) {
	s := newStage(t, 1, sink(true)).session(WithBatchBytes(64), WithWindow(1))
	left := 1000
	var again Callback
	again = func(r *Result) {
		s.Send()
		for _, wait := range []func() error{s.Flush, s.Sync, s.Close} {
			wantErr(t, wait(), errInCallback)
		}
		for range min(left, 2) {
			left--
			s.Incr(r.Key, 1, again)
		}
		equal(t, string(r.Key), "a")
	}
	s.Incr([]byte("a"), 1, again)
	wantErr(t, s.Flush(), nil)
	equal(t, left, 0)
	equal(t, s.lanes[1].answered(), 1001)
}

func TestSendRunsCallbacksWithoutWaiting(t *testing.T) {
	s := newStage(t, 1, sink(true)).session()
	answered := false
	s.Incr([]byte("a"), 1, func(*Result) { answered = true })
	for limit := time.Now().Add(testTimeout); !answered && time.Now().Before(limit); runtime.Gosched() {
		s.Send()
	}
	equal(t, answered, true)
}

func TestReplayBufferBoundsMemory(t *testing.T) {
	const limit = 16 << 10
	// This node commits only when asked.
	s := newStage(t, 1, sink(true)).session(WithReplayBuffer(limit))
	for range 50_000 {
		s.Incr([]byte("a"), 1, nil)
		if s.arena.usedBytes > limit {
			t.Fatalf("%d bytes in use", s.arena.usedBytes)
		}
	}
	wantErr(t, s.Sync(), nil)
	equal(t, s.arena.usedBytes, 0)
}

func TestSmallAnsweredBatchesShareMemory(t *testing.T) {
	s := newStage(t, 1, sink(true)).session()
	for range 100 {
		s.Incr([]byte("a"), 1, nil)
		wantErr(t, s.Flush(), nil)
	}
	equal(t, len(s.lanes[1].kept), 1)
}

func TestSessionStaysWithinTheProtocolWindow(t *testing.T) {
	st := newStage(t, 1, nil)
	s := st.session(WithWindow(1000))
	start(func() error {
		for range 2 * wire.Window {
			s.Get(nil, nil)
		}
		return s.Flush()
	})
	p := st.nodes[0].open(true)
	for sent := 0; sent < wire.Window; {
		h, ops := parseOps(t, p.expect(wire.TypeBatch))
		results := make([]any, len(ops))
		if sent += len(ops); h.First == 0 {
			results, h.First = results[1:], 1
		}
		p.reply(1, h.First, results...)
	}
	p.reply(1, 0, op.NotFound)
	h, _ := parseOps(t, p.expect(wire.TypeBatch))
	equal(t, h, wire.Batch{View: 1, First: wire.Window, Answered: wire.Window})
}

func TestUnreadRepliesAreBounded(t *testing.T) {
	const size, count = 1 << 20, 24
	st := newStage(t, 1, nil)
	s := st.session()
	received := 0
	for range count {
		s.Get([]byte("a"), func(r *Result) { received += len(r.Value) })
	}
	s.Send()
	p := st.nodes[0].open(true)
	s.handle(await(t, s.events))
	s.Send()
	p.expect(wire.TypeBatch)
	st.workers.Go(func() {
		for i := range op.Serial(count) {
			p.reply(1, i, strings.Repeat("v", size))
		}
	})
	unread := &s.lanes[1].link.unread
	for s.outstanding > 0 {
		for unread.Load() < min(maxUnreadBytes, int64(s.outstanding*size)) {
			runtime.Gosched()
		}
		if n := unread.Load(); n > maxUnreadBytes+2*size {
			t.Fatalf("%d bytes unread", n)
		}
		s.handle(await(t, s.events))
	}
	equal(t, received, size*count)
}

func TestLargeRepliesAreAcknowledgedOnGoingIdle(t *testing.T) {
	sc := begin(t, true, "a?", flush)
	sc.p.reply(1, 0, strings.Repeat("v", acknowledgeBytes))
	wantErr(t, await(t, sc.call), nil)
	equal(t, sc.p.expectOps(1, "").Answered, 1)
}

func TestCloseWaitsForDurabilityOnlyWithCommitsOn(t *testing.T) {
	for _, journaled := range []bool{true, false} {
		sc := begin(t, journaled, "a+1", (*Session).Close)
		if sc.p.reply(3, 0, 1); journaled {
			sc.p.expectSync(3)
		}
		sc.p.expect(wire.TypeBye)
		sc.p.hangUp()
		sc.ends(nil, "a:1")
		equal(t, sc.s.Commits(), journaled)
		wantErr(t, sc.s.Close(), nil)
		sc.s.Get(nil, nil)
		wantErr(t, sc.s.Flush(), ErrClosed)
	}
}

func TestEndOfContextCompletesEverything(t *testing.T) {
	st := newStage(t, 2, nil)
	st.move(1, "c")
	ctx, cancel := context.WithCancel(st.ctx)
	s := st.dial().NewSession(ctx)
	var tr transcript
	tr.issue(s, "a+1 b? c+1")
	call := start(s.Flush)
	st.nodes[0].open(true).expectOps(0, "a+1 b?")
	cancel()
	wantErr(t, await(t, call), context.Canceled)
	equal(t, tr.String(), "a:unknown b:unavailable c:unavailable")
	wantErr(t, s.Sync(), ErrClosed)
}
