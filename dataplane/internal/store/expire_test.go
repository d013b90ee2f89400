package store

import (
	"fmt"
	"math"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

func TestAnExpiredKeyIsAbsentToEveryOperation(t *testing.T) {
	for _, cold := range []bool{false, true} {
		u := calmSetup()
		u.limits.Tick = patience // no sweep gets there first
		s, _ := u.start(t)
		session, want := s.NewSession(), model{}
		var ops []op.Op
		for code := op.Get; code <= op.CompareAndSwap; code++ {
			o := on(code, fmt.Sprint("key", code))
			o.Int, o.Value, o.Field, o.Deadline = 1, []byte("new"), []byte("41"), math.MaxInt64
			ops = append(ops, o)
			run(t, session, incr(string(o.Key), 41), expire(string(o.Key), u.clock.time()+10))
		}
		if cold {
			evict(t, s)
		}
		u.clock.advance(10)
		model{}.mustEqual(t, contents(t, s))
		// The write before has the increment try its short way.
		for _, o := range ops {
			want.apply(set("before", "", 0), 0)
			must(t, compareResults(run(t, session, set("before", "", 0), o)[1], want.apply(o, u.clock.time())))
		}
		want.mustEqual(t, contents(t, s))
	}
}

func TestAKeySeenExpiredStaysSoWhenTheClockGoesBack(t *testing.T) {
	calmSetup().inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		session := s.NewSession()
		expect(t, session, op.OK, set("k", "v", u.clock.time()+100))
		evict(t, s) // out of the sweep's reach
		commit(t, s)
		u.clock.advance(100)
		expect(t, session, op.NotFound, get("k"))
		u.clock.advance(-100)
		expect(t, session, op.NotFound, get("k"))
		commit(t, s)
		expect(t, u.afterPowerLoss(t, dir).NewSession(), op.NotFound, get("k"))
	})
}

func TestRedoGoesByNoClock(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	now := u.clock.time()
	run(t, s.NewSession(),
		addOne("extended"), expire("extended", now+10), addOne("extended"), expire("extended", now+1000), addOne("extended"),
		addOne("ended"), expire("ended", now+10), addOne("ended"))
	commit(t, s)
	dir = dir.Crash(nil)
	u.clock.advance(500)
	model{"extended": {"3", now + 1000}}.mustEqual(t, contents(t, u.keep(t, dir)))
}

func TestExpiredKeysInMemoryAreReclaimedUnasked(t *testing.T) {
	u := tinySetup().withSmallIndex().withMemory(2 * mib)
	s, _ := u.start(t)
	session := s.NewSession()
	want := load(t, session, "{0}kept", 50, 8, u.clock.time()+1000)
	// The bytes of an entry's cell, which is less than any table of them takes.
	const keys, cell = 3000, 12
	for round := range 6 {
		load(t, session, fmt.Sprint("{0}", round, ":"), keys, 8, u.clock.time()+10)
		u.clock.advance(10)
		eventually(t, "the keys and their tables are gone", func() bool {
			stats := s.Stats()
			return stats.Keys == 50 && stats.IndexBytes < keys*cell
		})
	}
	want.mustEqual(t, contents(t, s))
}

// Nothing is replaced here, so only the log's growth can tell of the garbage.
func TestKeysThatExpireOnDiskAreReclaimedUnasked(t *testing.T) {
	t.Parallel()
	tinySetup().inBothModes(t, func(t *testing.T, u setup) {
		const kept, size = 600, 200
		s, dir := u.start(t)
		session := s.NewSession()
		want := load(t, session, "{t}kept", kept, size, 0)
		eventually(t, "the log has been sampled", func() bool { return s.Stats().CompactionReads > 0 })
		load(t, session, "{t}brief", 10*kept, size, u.clock.time()+1000)
		evict(t, s)
		commit(t, s)
		settles(t, u, dir, kept*size)
		eventually(t, "the entries are gone", func() bool { return s.Stats().Keys <= 3*kept })
		want.mustEqual(t, contents(t, s))
	})
}

func TestAnIndexFullOfKeysThatExpiredOnDiskMakesRoom(t *testing.T) {
	u := calmSetup().withSmallIndex()
	s, dir := u.start(t)
	session := s.NewSession()
	want := load(t, session, "{t}kept", 100, 8, u.clock.time()+1000)
	filled := int64(len(fillIndex(t, session, u.clock.time()+10)))
	evict(t, s)
	u.clock.advance(10)
	eventually(t, "entries are reclaimed", func() bool { return s.Stats().Keys <= filled*2/3 })
	want.mustEqual(t, contents(t, s))
	commit(t, s)
	want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestAKeyThatIsSetWhileItsExpiredRecordIsReadSurvives(t *testing.T) {
	u := calmSetup()
	s, _ := u.start(t)
	session := s.NewSession()
	expect(t, session, op.OK, set("{t}again", "old", u.clock.time()+1), set("{t}gone", "old", u.clock.time()+1))
	evict(t, s)
	u.clock.advance(1)
	sweep := &coldSweep{chainReader: chainReader{store: s, scope: firstRecord}}
	sweep.gather()
	expect(t, session, op.OK, set("{t}again", "new", 0))
	sweep.reclaim()
	model{"{t}again": {value: "new"}}.mustEqual(t, contents(t, s))
	if keys := s.Stats().Keys; keys != 1 {
		t.Errorf("%d keys are counted", keys)
	}
}
