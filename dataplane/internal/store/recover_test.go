package store

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestAWrittenPageDoesNotBringBackAnUncommittedIncrement(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"))
	commit(t, s)
	expect(t, session, op.Int, addOne("k"))
	flush(t, s)
	hasOneIncrement(t, u.afterPowerLoss(t, dir), session)
}

func hasOneIncrement(t *testing.T, recovered *Store, of *Session) {
	t.Helper()
	if point := pointOf(t, recovered, of.ID()); point.Next != 1 {
		t.Errorf("the point is %+v, want 1", point)
	}
	model{"k": {value: "1"}}.mustEqual(t, contents(t, recovered))
}

func TestAddressesOfUncommittedPagesAreUsedAgainSafely(t *testing.T) {
	u := calmSetup()
	u.limits.CommitSize = mib
	s, dir := u.start(t)
	want := load(t, s.NewSession(), "kept", 100, 100, 0)
	evict(t, s)
	must(t, s.Checkpoint(testContext(t)))
	load(t, s.NewSession(), "lost", 100, 100, 0)
	evict(t, s)

	lost := entryOf(s, "lost99").Address()
	dir = dir.Clone()
	s = u.keep(t, dir)
	if end := s.log.Extent().End; end > lost {
		t.Errorf("the log goes on at %#x, above a lost record at %#x", end, lost)
	}
	maps.Copy(want, load(t, s.NewSession(), "new", 100, 90, 0))
	evict(t, s)
	must(t, s.Checkpoint(testContext(t)))
	want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestACommitCoversPagesThatWereWrittenWhileItWasBegun(t *testing.T) {
	u := calmSetup().colliding()
	s, dir := u.start(t)
	session := s.NewSession()
	cut := holdBeforeCut(t, s)
	evict(t, s) // or redo would happen to put a where it was
	expect(t, session, op.OK, set("{t}a", "a", 0))
	evict(t, s)
	expect(t, session, op.OK, set("{t}b", "b", 0)) // journals only the address of a
	cut()
	commit(t, s)
	model{"{t}a": {value: "a"}, "{t}b": {value: "b"}}.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestAnotherLogsDirectoryIsRefused(t *testing.T) {
	u, dir := calmSetup(), memfs.New()
	s := u.open(t, dir)
	config := s.config
	closeStore(t, s)
	config.Log++
	if _, err := Open(testContext(t), config); err == nil || !strings.Contains(err.Error(), "manifest belongs to another node") {
		t.Errorf("got %v", err)
	}
}

func TestRedoNeedsNoRecordThatWasCopiedFromDisk(t *testing.T) {
	u, s, dir := compactedByHand(t)
	session := s.NewSession()
	expect(t, session, op.Int, incr("counter", 5), appendTo("text", "base"))
	evict(t, s)
	must(t, s.Checkpoint(testContext(t)))
	base := filesOf(t, dir, "log-")[0]

	expect(t, session, op.Int, addOne("counter"), addOne("counter"), appendTo("text", "+"), appendTo("text", "+"))
	must(t, s.compact(testContext(t), unlimited, unlimited))
	if dir.Bytes(base) != nil {
		t.Fatalf("%s is still there", base)
	}
	model{"counter": {value: "7"}, "text": {value: "base++"}}.mustEqual(t, contents(t, u.keep(t, dir.Clone())))
}

func TestRedoPatchesRecordsThatRecoveryHasEvicted(t *testing.T) {
	u := calmSetup()
	u.logShare = mib
	s, dir := u.start(t)
	session, want := s.NewSession(), model{}
	for _, ops := range [][]op.Op{
		each("n", 3000, addOne), each("s", 1000, func(key string) op.Op { return appendTo(key, "a") }),
		each("n", 3000, addOne), each("s", 1000, func(key string) op.Op { return appendTo(key, "b") }),
		each("n", 3000, addOne), each("s", 1000, func(key string) op.Op { return appendTo(key, "c") }), each("n", 500, del),
	} {
		for i, got := range run(t, session, ops...) {
			must(t, compareResults(got, want.apply(ops[i], 0)))
		}
	}
	commit(t, s)
	u.logShare = 0
	recovered := u.afterPowerLoss(t, dir)
	if recovered.Stats().DiskReads == 0 {
		t.Error("recovery read nothing back")
	}
	want.mustEqual(t, contents(t, recovered))
}

// A part holds writes from after its start, so it can't count before they do.
func TestAPartCountsOnlyOnceTheWritesInItAreDurable(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"))
	reached, release := calls{memfs.Create, "checkpoint-"}.hold(dir)
	finished := inBackground(func() error { return s.Checkpoint(testContext(t)) })
	await(t, "a part is begun", reached)
	expect(t, session, op.Int, addOne("k"))
	release()
	must(t, await(t, "the checkpoint ends", finished))

	recovered := u.afterPowerLoss(t, dir)
	point := pointOf(t, recovered, session.ID())
	model{"k": {value: fmt.Sprint(point.Next)}}.mustEqual(t, contents(t, recovered))
}

func TestWritesBehindAPartAreRedone(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"), addOne("gone"))
	reached, release := calls{memfs.Write, "checkpoint-"}.hold(dir)
	finished := inBackground(func() error { return s.Checkpoint(testContext(t)) })
	await(t, "the snapshot is taken", reached)
	run(t, session, addOne("k"), del("gone"))
	commit(t, s)
	release()
	must(t, await(t, "the checkpoint ends", finished))
	model{"k": {value: "2"}}.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestWithCommitsOffOnlyACheckpointCounts(t *testing.T) {
	u := calmSetup()
	u.interval = 0
	s, dir := u.start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"))
	evict(t, s)

	reached, release := calls{memfs.Write, "checkpoint-"}.hold(dir)
	synced := inBackground(func() error { return s.AwaitDurable(testContext(t), s.Latest()) })
	await(t, "a checkpoint is under way", reached)
	out := s.NewOutput()
	if n := session.Execute([]op.Op{addOne("other")}, &out); n != 0 || !out.Stalled() {
		t.Error("a write ran during the checkpoint")
	}
	expect(t, session, op.Value, get("k"))
	release()
	must(t, await(t, "the write is durable", synced))

	expect(t, session, op.Int, addOne("k"), addOne("other"))
	evict(t, s)
	model{"k": {value: "1"}}.mustEqual(t, contents(t, u.keep(t, dir.Clone())))
	if journals := filesOf(t, dir, "journal-"); len(journals) > 0 {
		t.Errorf("there is a journal: %v", journals)
	}
}

func TestAPointLeavesOutWritesMadeAfterItsCut(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"))

	// The held worker keeps the commit between its cut and its points.
	w, cut := s.acquireSpare(), s.Latest()
	s.Urge(cut)
	eventually(t, "the next commit is open", func() bool { return s.order.open() > cut })
	expect(t, session, op.Int, addOne("k"))
	if got := session.Progress().Commit; got != cut+1 {
		t.Errorf("the second write is in commit %d, want %d", got, cut+1)
	}
	w.release()
	eventually(t, "the commit is durable", func() bool { return s.Durable() == cut })
	hasOneIncrement(t, u.afterPowerLoss(t, dir), session)
}

func TestAPointListsPendingAndFailedWrites(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	expect(t, s.NewSession(), op.Int, addOne("cold"))
	evict(t, s)
	_, release := logReads.hold(dir)
	session, out := s.NewSession(), s.NewOutput()
	ops := []op.Op{addOne("cold"), addOne("hot"), del("absent"), addOne("cold"), addOne("hot")}
	if n := session.Execute(ops, &out); n != len(ops) {
		t.Fatalf("only %d operations were taken up", n)
	}
	commit(t, s)
	before := u.afterPowerLoss(t, dir)
	release()
	run(t, session)
	commit(t, s)

	for recovered, c := range map[*Store]struct {
		cold     string
		statuses []op.Status
	}{
		before:                   {"1", []op.Status{op.Pending, op.Lost, op.NotFound, op.Pending, op.Lost, op.Pending}},
		u.afterPowerLoss(t, dir): {"3", []op.Status{op.Lost, op.Lost, op.NotFound, op.Lost, op.Lost, op.Pending}},
	} {
		point := pointOf(t, recovered, session.ID())
		for serial, want := range c.statuses {
			if got := point.Status(op.Serial(serial)); got != want {
				t.Errorf("operation %d has status %d in %+v, want %d", serial, got, point, want)
			}
		}
		model{"cold": {value: c.cold}, "hot": {value: "2"}}.mustEqual(t, contents(t, recovered))
	}
}

func TestASessionTooNewForACommitIsNotTakenForExpired(t *testing.T) {
	calmSetup().inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		writer, idle, ended := s.NewSession(), s.NewSession(), s.NewSession()
		expect(t, ended, op.Int, addOne("k"))
		commit(t, s)
		ended.End()
		expect(t, writer, op.Int, addOne("k"))
		commit(t, s)
		late := s.NewSession()
		expect(t, late, op.Int, addOne("k"))

		// The points must last through a second crash, but not through the grace.
		incarnations, grace := []uint64{s.Incarnation()}, op.Time(u.limits.Grace.Milliseconds())
		for range 2 {
			dir = dir.Crash(nil)
			s = u.keep(t, dir)
			incarnations = append(incarnations, s.Incarnation())
			for session, next := range map[*Session]op.Serial{writer: 1, idle: 0, late: 0} {
				if point := pointOf(t, s, session.ID()); point.Next != next {
					t.Errorf("session %v is at %d, want %d", session.ID(), point.Next, next)
				}
			}
			if _, known := s.Recovered(ended.ID()); known {
				t.Error("a session that ended may replay")
			}
			u.clock.advance(grace / 2)
		}
		for _, session := range []*Session{writer, idle, late} {
			if _, known := s.Recovered(session.ID()); known {
				t.Errorf("session %v may replay after the grace", session.ID())
			}
		}
		if !slices.IsSorted(incarnations) || len(slices.Compact(incarnations)) != 3 {
			t.Errorf("the incarnations are %v", incarnations)
		}
	})
}
