package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// fault fails the nth call of one kind, and watches what follows.
type fault struct {
	kind memfs.Kind

	mu      sync.Mutex
	left    int
	failed  *memfs.Call
	retried bool
}

func (f *fault) hook(call memfs.Call) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failed != nil {
		f.retried = f.retried || call == *f.failed
	} else if call.Kind == f.kind {
		if f.left--; f.left < 0 {
			f.failed = &call
			return syscall.EIO
		}
	}
	return nil
}

func (f *fault) struck() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failed != nil
}

// strike recovers, works and closes under the fault, and checks what is left.
func (f *fault) strike(t *testing.T, u setup, from wreck) {
	fatal := f.kind == memfs.Sync || f.kind == memfs.SyncDir
	u.clock = from.clock()
	from.dir, from.killed = from.dir.Clone(), true
	from.dir.SetHook(f.hook)
	s, err := u.tryOpen(from.dir)
	if err == nil {
		var base model
		if base, err = from.ledger.checkRecovered(t, s, from.durable); err != nil && f.kind != memfs.Read && f.kind != memfs.Open && !fatal {
			t.Fatal(err)
		} else if err == nil {
			from.ledger = &ledger{base: base}
			err = from.ledger.work(t, s, u.clock, 1, 2)
			if !fatal {
				eventually(t, "writes are taken again", func() bool { return s.health.refusal() == op.OK })
				commit(t, s)
			}
			from.durable = s.Durable()
		}
		err = errors.Join(err, s.Close())
		checkLeaks(t, s)
	}
	if err != nil && (!errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), "memfs/")) && !strings.Contains(err.Error(), "compaction can't write") {
		t.Fatalf("after %v failed: %v", f.failed, err)
	}
	if f.struck() && f.kind == memfs.Sync && f.retried && f.failed.Name != "manifest.tmp" {
		t.Fatalf("%v was tried again", f.failed)
	}
	from.now = u.clock.time()
	if err := from.check(t, u); err != nil {
		t.Fatalf("after %v failed: %v", f.failed, err)
	}
}

func TestNoFailedCallLosesOrDoublesAWrite(t *testing.T) {
	t.Parallel()
	crampedSetup().inBothModes(t, func(t *testing.T, u setup) {
		t.Parallel()
		from := emptyWreck()
		u.clock = from.clock()
		s := u.open(t, from.dir)
		must(t, from.ledger.work(t, s, u.clock, 0, 3))
		commit(t, s)
		from.dir, from.durable, from.now = from.dir.Clone(), s.Durable(), u.clock.time()
		closeStore(t, s)

		for kind := memfs.Create; kind <= memfs.List; kind++ {
			for n, more := 0, true; more; n += scaled(1, 3) {
				// Past recovery's, most reads are alike.
				if kind == memfs.Read && n > 30 {
					n += n / 4
				}
				f := &fault{kind: kind, left: n}
				f.strike(t, u, from)
				if more = f.struck(); !more && n == 0 {
					t.Errorf("no %v call was made", kind)
				}
			}
		}
	})
}

// pester writes, and asks for each kind of file to be written, until writes are refused.
func pester(t *testing.T, s *Store, want model) op.Status {
	t.Helper()
	session := s.NewSession()
	for round := range 1000 {
		ops := each(fmt.Sprint("{t}", round%20, ":"), 50, func(key string) op.Op { return appendTo(key, strings.Repeat("v", 100)) })
		refusal := op.OK
		for i, r := range run(t, session, ops...) {
			if r.Status.NoEffect() {
				refusal = r.Status
			} else {
				must(t, compareResults(r, want.apply(ops[i], 0)))
			}
		}
		if refusal != op.OK {
			return refusal
		}
		s.Urge(s.Latest())
	}
	t.Fatal("no write was refused")
	return op.OK
}

// writeUntilStopped checks that no write fails. Its client could send it to the store's next run.
func writeUntilStopped(t *testing.T, s *Store) {
	t.Helper()
	session, out, ctx := s.NewSession(), s.NewOutput(), testContext(t)
	for round := 0; s.Context().Err() == nil; round++ {
		must(t, ctx.Err())
		ops := each(fmt.Sprint("{t}", round%20, ":"), 50, func(key string) op.Op { return set(key, strings.Repeat("v", 100+round%500), 0) })
		for _, o := range ops[:session.Execute(ops, &out)] {
			if o.Status != op.OK {
				t.Fatalf("a write got status %d", o.Status)
			}
		}
		if s.Urge(s.Latest()); out.Stalled() {
			_ = out.Wait(s.Context())
		}
		out.Reset()
	}
}

func TestAFailedSyncStopsTheStoreForGood(t *testing.T) {
	for _, failing := range []calls{{memfs.Sync, "journal-"}, {memfs.Sync, "log-"}, {memfs.Sync, "checkpoint-"}, {memfs.Sync, "manifest"}, {memfs.SyncDir, ""}} {
		t.Run(fmt.Sprint(failing), func(t *testing.T) {
			dir := memfs.New()
			s := tinySetup().open(t, dir)
			var syncs atomic.Int64
			dir.SetHook(func(call memfs.Call) error {
				if failing.match(call) && syncs.Add(1) == 1 {
					return syscall.EIO
				}
				return nil
			})
			writeUntilStopped(t, s)
			// A commit that was under way may still report its success.
			s.setHealth(journalWrites, nil)
			out := s.NewOutput()
			if taken := s.NewSession().Execute([]op.Op{addOne("k")}, &out); taken != 0 || !out.Stalled() || !errors.Is(s.Refusal(), vfs.ErrSync) {
				t.Errorf("%d writes were taken up after %v", taken, s.Refusal())
			}

			s.commits.need(s.order.open())
			waited := inBackground(func() error { return s.AwaitDurable(context.Background(), s.Latest()) })
			ctx := testContext(t)
			errs := []error{await(t, "the wait for a commit ends", waited), s.Stats().Trouble, s.Checkpoint(ctx), s.Compact(ctx), s.Close()}
			for i, err := range errs {
				if !errors.Is(err, vfs.ErrSync) {
					t.Errorf("call %d returned %v", i, err)
				}
			}
			// Others share the directory, and may be syncing it at that moment.
			if n := syncs.Load(); n > 1 && failing.kind != memfs.SyncDir {
				t.Errorf("there were %d syncs", n)
			}
			checkLeaks(t, s)
		})
	}
}

// The system shows the commit, but takes it for written.
func TestACommitWhoseSyncFailedIsWrittenAgainByRecovery(t *testing.T) {
	u, dir := calmSetup(), memfs.New()
	s := u.open(t, dir)
	calls{memfs.Sync, "journal-"}.fail(dir, syscall.EIO)
	expect(t, s.NewSession(), op.Int, addOne("k"))
	if err := s.Close(); !errors.Is(err, vfs.ErrSync) {
		t.Fatalf("got %v", err)
	}
	dir = dir.Clone()
	want := contents(t, u.keep(t, dir))
	want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestAFailingWriteRefusesWritesUntilItWorks(t *testing.T) {
	t.Parallel()
	for _, failing := range []calls{
		{memfs.Write, "journal-"}, {memfs.Write, "journal.head"}, {memfs.Create, "journal-"}, {memfs.Remove, "journal-"},
		{memfs.Write, "log-"}, {memfs.Create, "log-"}, {memfs.Write, "checkpoint-"}, {memfs.Write, "manifest"}, {memfs.Rename, "manifest"},
	} {
		t.Run(fmt.Sprint(failing), func(t *testing.T) {
			u := tinySetup()
			s, dir := u.start(t)
			want := model{}
			failing.fail(dir, syscall.EIO)
			if status := pester(t, s, want); status != op.StorageFault {
				t.Errorf("writes get status %d", status)
			}
			eventually(t, "the trouble names the file", func() bool { return strings.Contains(fmt.Sprint(s.Stats().Trouble), failing.prefix) })
			want.mustEqual(t, contents(t, s))
			dir.SetHook(nil)
			healed(t, u, s, dir, want)
		})
	}
}

// healed checks that a store takes writes again by itself, and has lost nothing.
func healed(t *testing.T, u setup, s *Store, dir *memfs.FS, want model) {
	t.Helper()
	session := s.NewSession()
	eventually(t, "a write is taken", func() bool { return run(t, session, addOne("healed"))[0].Status == op.Int })
	want["healed"] = stored{value: "1"}
	eventually(t, "the trouble is gone", func() bool { return s.Stats().Trouble == nil })
	commit(t, s)
	want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}

func TestPartsDoNotPileUpWhileTheManifestFails(t *testing.T) {
	tinySetup().inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		want := load(t, s.NewSession(), "key", 10, 10, 0)
		calls{memfs.Rename, "manifest"}.fail(dir, syscall.EIO)
		for range 5 {
			if err := s.Checkpoint(testContext(t)); !errors.Is(err, syscall.EIO) {
				t.Fatalf("got %v", err)
			}
		}
		if parts := filesOf(t, dir, "checkpoint-"); len(parts) > 2 {
			t.Errorf("these parts are kept: %v", parts)
		}
		dir.SetHook(nil)
		healed(t, u, s, dir, want)
	})
}

func TestAFailedReadFailsOnlyItsOperation(t *testing.T) {
	s, dir := calmSetup().start(t)
	session := s.NewSession()
	expect(t, session, op.Int, addOne("k"))
	evict(t, s)
	logReads.fail(dir, syscall.EIO)
	expect(t, session, op.StorageFault, get("k"), addOne("k"), del("k"))
	expect(t, session, op.Int, addOne("hot"))
	if _, err := scanAll(testContext(t), s); !errors.Is(err, syscall.EIO) {
		t.Errorf("the scan returned %v", err)
	}
	dir.SetHook(nil)
	expect(t, session, op.Int, addOne("k"))
	model{"k": {value: "2"}, "hot": {value: "1"}}.mustEqual(t, contents(t, s))
}
