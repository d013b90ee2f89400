package store

import (
	"maps"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// compactedByHand starts a store with a segment for each page, which only the test compacts.
func compactedByHand(t *testing.T) (setup, *Store, *memfs.FS) {
	u := calmSetup()
	u.limits.Geometry.SegmentPages = 1
	s, dir := u.start(t)
	s.compaction.mu.Lock()
	t.Cleanup(s.compaction.mu.Unlock)
	return u, s, dir
}

func TestSegmentsOutlastACommitThatWasBegunBeforeCompaction(t *testing.T) {
	u, s, dir := compactedByHand(t)
	// Only padding, so there is nothing to move.
	evict(t, s)
	evict(t, s)

	cut := holdBeforeCut(t, s)
	left := make(chan *memfs.FS, 1)
	kill := sync.OnceFunc(func() { left <- dir.Clone() })
	removed := false
	dir.SetHook(func(call memfs.Call) error {
		if (calls{memfs.Remove, "log-"}).match(call) {
			if removed {
				kill()
			}
			removed = true
		}
		return nil
	})
	s.compaction.passed.Store(uint64(s.log.Extent().End))
	freed := inBackground(func() error { return s.freeSegments(testContext(t)) })
	eventually(t, "compaction waits for the commit", func() bool { return len(s.commits.urged) > 0 })
	cut()
	must(t, await(t, "the segments are freed", freed))
	model{}.mustEqual(t, contents(t, u.keep(t, await(t, "a segment is gone", left))))
}

func TestAThrottledWriteDoesNotKeepCompactionFromALargeRecord(t *testing.T) {
	s, _ := calmSetup().colliding().start(t)
	session, large := s.NewSession(), strings.Repeat("v", int(s.limits.LargeBytes))
	expect(t, session, op.OK, set("{t}large", large, 0), set("{t}small", "", 0))
	evict(t, s)

	out := s.NewOutput()
	s.compaction.allowance.Store(-1)
	session.Execute([]op.Op{appendTo("{t}large", "+")}, &out)
	await(t, "the record is fetched", session.Ready)
	if session.Complete(&out); !out.Stalled() {
		t.Fatal("the write was not throttled")
	}
	reads := s.Stats().DiskReads
	if session.Complete(&out); !out.Stalled() || s.Stats().DiskReads != reads {
		t.Error("the write fetches again while it is throttled")
	}
	if held := s.largeGate.Held(); held != 0 {
		t.Fatalf("the write holds %d bytes of the gate", held)
	}
	must(t, s.Compact(testContext(t)))
	run(t, session)
	model{"{t}large": {value: large + "+"}, "{t}small": {}}.mustEqual(t, contents(t, s))
}

func TestAThrottledWriteGivesUpALargeRecordThatIsOutOfDate(t *testing.T) {
	s, _ := calmSetup().start(t)
	session, large := s.NewSession(), strings.Repeat("v", int(s.limits.LargeBytes))
	expect(t, session, op.OK, set("large", large, 0))
	evict(t, s)
	out := s.NewOutput()
	session.Execute([]op.Op{appendTo("large", "+")}, &out)
	await(t, "the record is fetched", session.Ready)
	expect(t, s.NewSession(), op.OK, set("large", "new", 0))
	evict(t, s)

	s.compaction.allowance.Store(-1)
	if session.Complete(&out); !out.Stalled() || s.largeGate.Held() != 0 {
		t.Fatalf("stalled: %t, with %d bytes of the gate", out.Stalled(), s.largeGate.Held())
	}
	must(t, s.Compact(testContext(t)))
	run(t, session)
	model{"large": {value: "new+"}}.mustEqual(t, contents(t, s))
}

func TestAReadThatCompactionOvertakesFindsTheMovedRecord(t *testing.T) {
	for name, read := range map[string]func(*testing.T, *Store) string{
		"get":  func(t *testing.T, s *Store) string { return string(run(t, s.NewSession(), get("k"))[0].Value) },
		"scan": func(t *testing.T, s *Store) string { m, _ := scanAll(testContext(t), s); return m["k"].value },
	} {
		t.Run(name, func(t *testing.T) {
			_, s, dir := compactedByHand(t)
			expect(t, s.NewSession(), op.OK, set("k", "v", 0))
			evict(t, s)

			reached, release := logReads.hold(dir)
			value := inBackground(func() string { return read(t, s) })
			await(t, "the read is under way", reached)
			dir.SetHook(nil)
			must(t, s.compact(testContext(t), unlimited, unlimited))
			release()
			if got, trouble := await(t, "the read ends", value), s.Stats().Trouble; got != "v" || trouble != nil {
				t.Errorf("got %q, with trouble %v", got, trouble)
			}
		})
	}
}

func TestSegmentsThatCouldNotBeRemovedGoLater(t *testing.T) {
	tinySetup().inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		calls{memfs.Remove, "log-"}.fail(dir, syscall.EIO)
		evict(t, s)
		evict(t, s)
		eventually(t, "the trouble is reported", func() bool { return s.Stats().Trouble != nil })
		first := filesOf(t, dir, "log-")[0]
		dir.SetHook(nil)
		eventually(t, "the segment and the trouble are gone", func() bool { return dir.Bytes(first) == nil && s.Stats().Trouble == nil })
	})
}

// storedBytes returns the bytes of all files but the ballast. It leaves out the
// last block of each log page, which is all but empty. That is a third of a tiny
// page, which would use up the margin for sampling error, and 0.2% of a real one.
func storedBytes(dir *memfs.FS, pageSize int) int64 {
	dir = dir.Clone()
	size := dir.Used() - int64(len(dir.Bytes(ballastName)))
	names, _ := dir.List()
	for _, name := range names {
		if strings.HasPrefix(name, "log-") {
			size -= int64(len(dir.Bytes(name)) / (pageSize + vfs.Align) * vfs.Align)
		}
	}
	return size
}

// settles waits until the files are within three times the live data, and a constant.
func settles(t *testing.T, u setup, dir *memfs.FS, live int) {
	t.Helper()
	limits := &u.limits
	constant := 6*int64(limits.Geometry.SegmentSize()) + 2*limits.JournalFile + 4*limits.PartSize
	eventually(t, "the files have shrunk", func() bool {
		u.clock.advance(1000)
		return storedBytes(dir, limits.Geometry.PageSize) <= 3*int64(live)+constant
	})
}

func TestDiskUseReturnsToNearTheLiveSize(t *testing.T) {
	t.Parallel()
	tinySetup().inBothModes(t, func(t *testing.T, u setup) {
		const keys, size = 2000, 200
		s, dir := u.start(t)
		session, want := s.NewSession(), model{}
		for round := range scaled(12, 6) {
			want = load(t, session, "{t}", keys, size+round%2*8, 0)
			settles(t, u, dir, keys*size)
		}
		want.mustEqual(t, contents(t, s))

		expect(t, session, op.OK, each("{t}", keys, del)[10:]...)
		maps.DeleteFunc(want, func(key string, _ stored) bool { return len(key) > len("{t}9") })
		commit(t, s)
		settles(t, u, dir, 10*size)
		want.mustEqual(t, contents(t, s))
	})
}

func TestWritersKeepPaceWithCompaction(t *testing.T) {
	const allowance = 16 * kib
	u := calmSetup()
	u.interval = 0
	s, dir := u.start(t)
	evict(t, s)
	s.config.Budget.Charge(-mib) // so that nothing else can stall a write
	reached, release := logReads.hold(dir)
	defer release()
	compacted := inBackground(func() error { return s.compact(testContext(t), unlimited, allowance) })
	await(t, "compaction reads", reached)

	session, out, value := s.NewSession(), s.NewOutput(), strings.Repeat("v", 100)
	ops := each("{t}", 1000, func(key string) op.Op { return set(key, value, 0) })
	taken := session.Execute(ops, &out)
	if taken == 0 || taken*len(value) > allowance {
		t.Errorf("%d writes were taken", taken)
	}
	release()
	await(t, "there is room", out.Room())
	expect(t, session, op.OK, ops[taken:]...)
	must(t, await(t, "compaction ends", compacted))
}

func TestTheCheckpointShrinksWithDataThatNeverLeftMemory(t *testing.T) {
	u := tinySetup()
	u.logShare = u.memory
	s, dir := u.start(t)
	session := s.NewSession()
	load(t, session, "{t}", 1000, 1000, 0)
	must(t, s.Checkpoint(testContext(t)))
	expect(t, session, op.OK, each("{t}", 1000, del)...)
	settles(t, u, dir, 0)
}

func TestWritersWaitForAJournalThatHasOutgrownItsBound(t *testing.T) {
	u := tinySetup()
	s, dir := u.start(t)
	_, release := calls{memfs.Create, "checkpoint-"}.hold(dir)
	defer release()
	session, out := s.NewSession(), s.NewOutput()
	bound := 4*(u.limits.PartSize+u.limits.CommitSize) + 4*u.limits.CommitSize
	for commits := 0; !out.Stalled(); commits++ {
		session.Execute([]op.Op{addOne("k")}, &out)
		if commit(t, s); s.journal.Size() > bound {
			t.Fatalf("after %d commits and no checkpoint, the journal has %d bytes", commits, s.journal.Size())
		}
	}
	release()
	expect(t, session, op.Int, addOne("k"))
}
