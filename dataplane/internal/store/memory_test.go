package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func (u setup) withMemory(bytes int64) setup {
	u.memory, u.logShare = bytes, bytes
	return u
}

// withSmallIndex also makes segments large enough to be worth shrinking.
func (u setup) withSmallIndex() setup {
	u.limits.SegmentBuckets = 15
	return u.withMemory(128 * kib)
}

// fillIndex sets new keys until most are refused, and returns the others.
func fillIndex(t *testing.T, session *Session, deadline op.Time) model {
	t.Helper()
	const batch = 200
	taken := model{}
	for round, refused := 0, 0; refused < batch/2; round++ {
		refused = 0
		for _, r := range run(t, session, each(fmt.Sprint("{t}", round, ":"), batch, func(key string) op.Op { return set(key, "1", deadline) })...) {
			switch r.Status {
			case op.OK:
				taken[string(r.Key)] = stored{"1", deadline}
			case op.MemoryFull:
				refused++
			default:
				t.Fatalf("status %d", r.Status)
			}
		}
		session.Acknowledge(session.Progress().Next)
		if int64(len(taken))*8 > session.store.config.Budget.Total() {
			t.Fatalf("%d keys were taken", len(taken))
		}
	}
	return taken
}

func TestAFullIndexRefusesOnlyNewKeys(t *testing.T) {
	s, _ := tinySetup().withSmallIndex().start(t)
	session := s.NewSession()
	want := fillIndex(t, session, 0)
	// Tidying may hold a frame or two more for a moment.
	if bytes, limit := s.Stats().IndexBytes, s.indexLimit(); bytes < limit*3/4 || bytes > limit+2*int64(s.limits.IndexFrame) {
		t.Errorf("the index takes %d bytes of %d", bytes, limit)
	}
	if s.Reserve(int(s.limits.Buffers) * 4) {
		t.Error("a connection got memory that the index holds")
	}
	var updates, deletes []op.Op
	for key := range want {
		want[key], updates, deletes = stored{value: "2"}, append(updates, addOne(key)), append(deletes, del(key))
	}
	expect(t, session, op.Int, updates...)
	want.mustEqual(t, contents(t, s))

	// The memory of deleted keys goes to other slots, too.
	expect(t, session, op.OK, deletes...)
	eventually(t, "the index has shrunk", func() bool { return s.Stats().IndexBytes <= s.indexLimit()/2 })
	load(t, session, "{other}", len(want)/4, 1, 0)
}

func TestAFullStoreRecoversOrNamesTheMemoryThatItNeeds(t *testing.T) {
	t.Parallel()
	tinySetup().withMemory(256*kib).inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		want := fillIndex(t, s.NewSession(), 0)
		commit(t, s)
		dir = dir.Crash(nil)
		want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))

		var tooSmall *MemoryError
		if _, err := u.withMemory(100 * kib).tryOpen(dir); !errors.As(err, &tooSmall) {
			t.Fatalf("got %v, want a MemoryError", err)
		}
		if tooSmall.Needed > 3*u.memory {
			t.Errorf("it asks for %d bytes, though %d would do", tooSmall.Needed, u.memory)
		}
		want.mustEqual(t, contents(t, u.withMemory(tooSmall.Needed).keep(t, dir)))
	})
}

func TestASlowDiskSlowsWritersInsteadOfTakingMemory(t *testing.T) {
	for _, slow := range []calls{{memfs.Write, "log-"}, {memfs.Write, "journal-"}} {
		t.Run(slow.prefix, func(t *testing.T) {
			u := calmSetup()
			if slow.prefix == "log-" {
				u.interval = 0 // so that only the log can stall a write
			}
			s, dir := u.start(t)
			reached, release := slow.hold(dir)
			defer release()
			value := strings.Repeat("v", 200)
			ops := each("{t}", 3000, func(key string) op.Op { return set(key, value, 0) })
			session, out := s.NewSession(), s.NewOutput()
			taken := session.Execute(ops, &out)
			await(t, "the disk is busy", reached)
			taken += session.Execute(ops[taken:], &out)
			if taken > len(ops)/4 || !out.Stalled() {
				t.Errorf("%d writes were taken, and the last call stalled: %t", taken, out.Stalled())
			}
			if resident := s.log.Resident(); resident > u.logShare {
				t.Errorf("the log takes %d bytes of %d", resident, u.logShare)
			}
			if buffers := s.pool.Outstanding(); buffers > 4*u.limits.CommitSize {
				t.Errorf("buffers take %d bytes", buffers)
			}
			release()
			expect(t, session, op.OK, ops[taken:]...)
			if found := len(contents(t, s)); found != len(ops) {
				t.Errorf("%d keys are there, want %d", found, len(ops))
			}
		})
	}
}

func TestPendingOperationsAreBoundedAndHoldUpNoOtherKey(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	session := s.NewSession()
	ops := each("cold", 100, addOne)
	expect(t, session, op.Int, ops...)
	evict(t, s)
	_, release := logReads.hold(dir)
	defer release()
	out := s.NewOutput()
	taken := session.Execute(ops, &out)
	if taken != u.limits.SessionPending || !out.Stalled() {
		t.Errorf("%d operations are pending, want %d", taken, u.limits.SessionPending)
	}
	expect(t, s.NewSession(), op.Int, addOne("hot"))
	commit(t, s)
	session.Execute(ops[taken:], &out)
	room := out.Room()
	release()
	for session.Progress().Pending > 0 {
		await(t, "a record arrives", session.Ready)
		session.Complete(&out)
		out.Reset()
	}
	await(t, "there is room", room)
}

func TestDataThatFitsIsNeverReadFromDisk(t *testing.T) {
	t.Parallel()
	// Room for the data and for tables that wait to be tidied, but not for copies.
	u := tinySetup().withMemory(512 * kib)
	s, dir := u.start(t)
	session := s.NewSession()
	for range 10 {
		load(t, session, "{t}text", 800, 100, 0)
		expect(t, session, op.Int, each("{t}counter", 800, addOne)...)
		must(t, s.Checkpoint(testContext(t)))
	}
	if reads, segments := s.Stats().DiskReads+s.Stats().CompactionReads, filesOf(t, dir, "log-"); reads != 0 || len(segments) != 0 {
		t.Errorf("there were %d reads, and these segments: %v", reads, segments)
	}
}

func TestAColdRecordIsOneReadAndReturnsIfReadOften(t *testing.T) {
	const keys = 200
	u := calmSetup()
	u.limits.CommitSize = mib
	s, _ := u.start(t)
	session := s.NewSession()
	want := load(t, session, "{t}", 1000+keys, 256, 0)
	evict(t, s)
	s.config.Budget.Charge(-mib) // a record returns only if there is room at once
	gets := each("{t}", 1000+keys, get)[1000:]
	expect(t, session, op.Value, get("{t}999")) // tells the store what size to expect
	reads := func() uint64 {
		before := s.Stats().DiskReads
		for _, o := range gets {
			if got := expect(t, session, op.Value, o)[0]; string(got.Value) != want[string(o.Key)].value {
				t.Fatalf("%s has the value %q", o.Key, got.Value)
			}
		}
		return s.Stats().DiskReads - before
	}
	if first := reads(); first != keys {
		t.Errorf("%d records took %d reads", keys, first)
	}
	// A record that is read once must not push others out.
	if second := reads(); second != keys {
		t.Errorf("after one read, %d of %d records were still on disk", second, keys)
	}
	// The memory of what was read is a sample, in which a few keys clash.
	if third := reads(); third > keys/20 {
		t.Errorf("after two reads, %d of %d records were still on disk", third, keys)
	}
}
