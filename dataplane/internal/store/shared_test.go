package store

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// in returns the setup of a store that writes a log in a shared tier.
func (u setup) in(objects *object.Memory, log view.LogID) setup {
	u.objects, u.log, u.disk = objects, log, 64*kib
	return u
}

func objectsOf(t testing.TB, objects *object.Memory, log view.LogID, series frame.Series) []tier.Object {
	t.Helper()
	found, err := tier.New(objects, nil).Log(log).List(t.Context(), series)
	must(t, err)
	return found
}

// abandon ends a store that can commit no more.
func abandon(t testing.TB, s *Store, cause error) {
	t.Helper()
	if err := s.Close(); !errors.Is(err, cause) {
		t.Errorf("close: %v, want %v", err, cause)
	}
	checkLeaks(t, s)
}

func TestLosingTheNodeAtAnyRequestLeavesAConsistentCut(t *testing.T) {
	t.Parallel()
	type loss struct {
		objects *object.Memory
		after   string
		durable op.Commit
		now     op.Time
	}
	objects := object.NewMemory()
	u := crampedSetup().in(objects, 1)
	s, l := u.open(t, memfs.New()), &ledger{base: model{}}
	var mu sync.Mutex
	var losses []loss
	objects.SetHook(func(call, name string, done bool) error {
		if done && (call == "create" || call == "delete") {
			mu.Lock()
			defer mu.Unlock()
			durable := s.Durable()
			losses = append(losses, loss{objects.Clone(), call + " " + name, durable, u.clock.time()})
		}
		return nil
	})
	must(t, l.work(t, s, u.clock, 1, scaled(10, 5)))
	l.checkLive(t, s)
	closeStore(t, s)
	if len(losses) < 50 || len(objectsOf(t, objects, 1, tier.Pages)) == 0 {
		t.Fatalf("there were only %d losses, or no pages", len(losses))
	}

	for i := 0; i < len(losses); i += scaled(1, 3) {
		k := losses[i]
		u.clock = wreck{now: k.now}.clock()
		var err error
		if i%2 == 0 {
			s = u.in(k.objects, 1).open(t, memfs.New())
			// Compaction must get across whatever had been uploaded in part.
			must(t, s.Compact(testContext(t)))
			_, err = l.checkRecovered(t, s, k.durable)
		} else {
			heir := tinySetup().in(k.objects, 2).receiving()
			heir.clock, heir.limits.Geometry = u.clock, u.limits.Geometry
			s = heir.open(t, memfs.New())
			inherit(t, s, 1)
			points, failure := s.FinalPointsOf(testContext(t), 1)
			must(t, failure)
			vacate(t, s, 1, view.EndOfLog)
			_, err = l.checkPoints(t, s, func(id op.SessionID) (op.Point, bool) {
				point, known, err := PointIn(points, id, k.now)
				return point, known && err == nil
			}, k.durable)
		}
		if err != nil {
			t.Fatalf("loss %d, after %s: %v", i, k.after, err)
		}
		closeStore(t, s)
	}
}

func TestFailedRequestsAndLostRepliesChangeNothing(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := crampedSetup().in(objects, 1)
	var calls atomic.Int64
	objects.SetHook(func(call, _ string, _ bool) error {
		if call != "read" && calls.Add(1)%11 == 0 {
			return errors.New("injected")
		}
		return nil
	})
	s, l := u.open(t, memfs.New()), &ledger{base: model{}}
	must(t, l.work(t, s, u.clock, 2, 5))
	closeStore(t, s)
	if _, err := l.checkRecovered(t, u.keep(t, memfs.New()), s.Latest()); err != nil || l.refusals() > 0 || calls.Load() < 4*11 {
		t.Errorf("%v, with %d refusals in %d calls", err, l.refusals(), calls.Load())
	}
}

func TestAStoreThatIsAdoptedWhileItRecoversFindsItselfSealed(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := calmSetup().in(objects, 1)
	s := u.open(t, memfs.New())
	load(t, s.NewSession(), "k", 5, 10, 0)
	must(t, s.Checkpoint(testContext(t)))
	closeStore(t, s)

	var adopted atomic.Bool
	objects.SetHook(func(call, name string, done bool) error {
		if call != "read" || done || !strings.Contains(name, string(tier.Parts)) || adopted.Swap(true) {
			return nil
		}
		log := tier.New(objects, nil).Log(1)
		return errors.Join(log.Seal(t.Context()), log.Erase(t.Context(), tier.Manifests, tier.Parts, tier.Commits))
	})
	if _, err := u.tryOpen(memfs.New()); !errors.Is(err, tier.ErrSealed) || !adopted.Load() {
		t.Errorf("got %v", err)
	}
}

func TestASealedStoreCommitsNothingAndDoesNotOpen(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := calmSetup().in(objects, 1)
	s := u.open(t, memfs.New())
	session := s.NewSession()
	want := load(t, session, "k", 5, 10, 0)
	commit(t, s)
	heir, _ := u.in(objects, 2).receiving().start(t)
	inherit(t, heir, 1)

	expect(t, session, op.OK, set("k0", "too late", 0))
	if err := s.AwaitDurable(testContext(t), s.Latest()); !errors.Is(err, tier.ErrSealed) {
		t.Errorf("a commit after the seal: %v", err)
	}
	abandon(t, s, tier.ErrSealed)
	if _, err := u.tryOpen(memfs.New()); !errors.Is(err, tier.ErrSealed) {
		t.Errorf("a start after the seal: %v", err)
	}
	want.mustEqual(t, contents(t, heir))
}

func TestASealThatLandsBehindTheWriterDoesNotCount(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	s := calmSetup().in(objects, 1).open(t, memfs.New())
	session := s.NewSession()
	var overtaken atomic.Bool
	objects.SetHook(func(call, _ string, done bool) error {
		// The writer goes on, and deletes the commit whose name the seal is about to take.
		if call == "list" && done && !overtaken.Swap(true) {
			load(t, session, "k", 5, 10, 0)
			return s.Checkpoint(testContext(t))
		}
		return nil
	})
	must(t, tier.New(objects, nil).Log(1).Seal(testContext(t)))
	if commits := objectsOf(t, objects, 1, tier.Commits); !commits[0].IsSeal() || commits[1].IsSeal() {
		t.Fatalf("no seal landed in a gap: %v", commits)
	}
	expect(t, session, op.OK, set("k0", "too late", 0))
	abandon(t, s, tier.ErrSealed)
}

func TestRequestsOfTheLastRunThatLandLateDoNoHarm(t *testing.T) {
	t.Parallel()
	for _, series := range []frame.Series{tier.Commits, tier.Pages, tier.Parts} {
		t.Run(string(series), func(t *testing.T) {
			objects := object.NewMemory()
			u := calmSetup().in(objects, 1)
			old, _ := u.start(t)
			want := load(t, old.NewSession(), "k", 50, 100, 0)
			commit(t, old)
			crashed := objects.Clone()
			late := load(t, old.NewSession(), "late", 1, 100, 0)
			evict(t, old)
			must(t, old.AwaitDurable(testContext(t), old.Latest()))
			before := objects.Clone()
			must(t, old.Checkpoint(testContext(t)))

			// It lands once the next run has looked, just before that writes the same kind.
			source := map[bool]*object.Memory{true: objects, false: before}[series == tier.Parts]
			found := objectsOf(t, source, 1, series)
			name := "0001/" + series.Name(found[map[bool]int{true: len(found) - 1}[series == tier.Commits]].Number)
			body, err := object.ReadAll(t.Context(), source, name, mib)
			must(t, err)
			var landed atomic.Bool
			crashed.SetHook(func(call, other string, _ bool) error {
				if call == "create" && strings.Contains(other, string(series)) && !landed.Swap(true) {
					return crashed.Create(t.Context(), name, body)
				}
				return nil
			})
			s := u.in(crashed, 1).open(t, memfs.New())
			if series == tier.Commits {
				maps.Copy(want, late)
			}
			maps.Copy(want, load(t, s.NewSession(), "new", 50, 100, 0))
			evict(t, s)
			must(t, s.Checkpoint(testContext(t)))
			closeStore(t, s)
			if want.mustEqual(t, contents(t, u.in(crashed, 1).keep(t, memfs.New()))); !landed.Load() {
				t.Error("nothing landed")
			}
		})
	}
}

func TestNothingIsServedWithoutALeaseAndACommitRenewsIt(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := calmSetup().in(objects, 1)
	u.unleased = true
	u.ownership = &Ownership{}
	s, _ := u.start(t)
	if s.leased() {
		t.Error("the claim has granted a lease")
	}
	s.Own(ownAll())
	session, out := s.NewSession(), s.NewOutput()
	expect(t, session, op.OK, set("k", "v", 0))
	commit(t, s)
	var down atomic.Bool
	down.Store(true)
	objects.SetHook(outage(&down))
	eventually(t, "the lease has run out", func() bool { return !s.leased() })
	if n := session.Execute([]op.Op{get("k")}, &out); n != 0 || !out.Stalled() {
		t.Fatalf("%d operations ran without a lease", n)
	}
	down.Store(false)
	expect(t, session, op.Value, get("k"))
}

func outage(down *atomic.Bool) func(string, string, bool) error {
	return func(_, _ string, done bool) error {
		if down.Load() && !done {
			return errors.New("no route")
		}
		return nil
	}
}

func TestAnOutageHoldsUpOnlyWhatNeedsTheTier(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := calmSetup().in(objects, 1)
	u.disk = mib
	first := u.open(t, memfs.New())
	load(t, first.NewSession(), "far", 40, 100, 0)
	evict(t, first)
	must(t, first.Checkpoint(testContext(t)))
	closeStore(t, first)
	s, _ := u.start(t)
	load(t, s.NewSession(), "cached", 40, 100, 0)
	evict(t, s)
	load(t, s.NewSession(), "hot", 1, 100, 0)

	var down atomic.Bool
	down.Store(true)
	objects.SetHook(outage(&down))
	// More reads wait than there are fetchers.
	far := inBackground(func() []op.Op { return expect(t, s.NewSession(), op.Value, each("far", 10, get)...) })
	durable := inBackground(func() error { return s.AwaitDurable(testContext(t), s.Latest()) })
	eventually(t, "the outage is reported", func() bool { return errors.Is(s.Stats().Trouble, tier.ErrUnavailable) })
	expect(t, s.NewSession(), op.Value, append(each("cached", 40, get), get("hot0"))...)
	if len(far)+len(durable) > 0 {
		t.Fatal("a read or a commit did without the tier")
	}
	down.Store(false)
	await(t, "the reads", far)
	must(t, await(t, "the commit", durable))
	eventually(t, "the trouble is over", func() bool { return s.Stats().Trouble == nil })
}

func TestAnIdleStoreMakesNoRequests(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := tinySetup().in(objects, 1)
	looks := &u.clock.looks
	s, _ := u.start(t)
	load(t, s.NewSession(), "k", 2000, 100, 0)
	commit(t, s)
	// Each round of background work reads the clock.
	last, since := object.Counted(objects), looks.Load()
	eventually(t, "many rounds pass without a request", func() bool {
		if counts := object.Counted(objects); counts != last {
			last, since = counts, looks.Load()
		}
		return looks.Load() > since+500
	})
}

func TestTheCacheKeepsToItsBoundAndIsNeverTrusted(t *testing.T) {
	t.Parallel()
	objects := object.NewMemory()
	u := tinySetup().in(objects, 1)
	s, dir := u.start(t)
	want := load(t, s.NewSession(), "k", 1500, 200, 0)
	evict(t, s)
	random := rand.New(rand.NewPCG(3, 3))
	for range 3 {
		want.mustEqual(t, contents(t, s))
		names := filesOf(t, dir, "log-")
		if cached := s.Stats().DiskBytes; cached == 0 || cached > u.disk || len(names) == 0 {
			t.Fatalf("the cache holds %d bytes in %d files, and its bound is %d", cached, len(names), u.disk)
		}
		for _, name := range names {
			if file, err := dir.Open(name, 0); err == nil {
				_, _ = file.WriteAt([]byte("rot"), random.Int64N(8*kib))
				must(t, file.Close())
			}
		}
	}
	if trouble := s.Stats().Trouble; trouble != nil {
		t.Error(trouble)
	}
}

func TestAMissingObjectIsNamed(t *testing.T) {
	t.Parallel()
	whole := object.NewMemory()
	u := calmSetup().in(whole, 1)
	s := u.open(t, memfs.New())
	load(t, s.NewSession(), "k", 50, 100, 0)
	evict(t, s)
	must(t, s.Checkpoint(testContext(t)))
	for range 2 {
		load(t, s.NewSession(), "more", 1, 1, 0)
		commit(t, s)
	}
	closeStore(t, s)
	for _, series := range []frame.Series{tier.Commits, tier.Manifests, tier.Parts, tier.Pages} {
		objects := whole.Clone()
		must(t, objects.Delete(t.Context(), "0001/"+series.Name(objectsOf(t, objects, 1, series)[0].Number)))
		s, err := u.in(objects, 1).tryOpen(memfs.New())
		if err == nil {
			_, err = scanAll(testContext(t), s)
			closeStore(t, s)
		}
		if !errors.Is(err, frame.ErrDamaged) || !strings.Contains(err.Error(), "0001/"+string(series)) {
			t.Errorf("without a %s: %v", series, err)
		}
	}
}

func TestALocalStoreMovesToTheTierThroughAnyCrash(t *testing.T) {
	t.Parallel()
	crampedSetup().inBothModes(t, func(t *testing.T, u setup) {
		dir, l := memfs.New(), &ledger{base: model{}}
		s := u.open(t, dir)
		must(t, l.work(t, s, u.clock, 4, 6))
		closeStore(t, s)

		objects := object.NewMemory()
		u.interval = time.Hour
		type crash struct {
			objects *object.Memory
			dir     *memfs.FS
		}
		var crashes []crash
		var mu sync.Mutex
		objects.SetHook(func(call, _ string, done bool) error {
			if mu.Lock(); done && call != "read" {
				crashes = append(crashes, crash{objects.Clone(), dir.Crash(nil)})
			}
			mu.Unlock()
			return nil
		})
		closeStore(t, u.in(objects, 1).open(t, dir))
		if left := fmt.Sprint(filesOf(t, dir, "journal"), filesOf(t, dir, "manifest"), filesOf(t, dir, "checkpoint")); left != "[] [] []" {
			t.Errorf("left behind: %s", left)
		}
		for i, k := range append(crashes, crash{objects.Clone(), memfs.New()}) {
			moved := u.in(k.objects, 1).open(t, k.dir)
			if _, err := l.checkRecovered(t, moved, s.Latest()); err != nil {
				t.Fatalf("crash %d: %v", i, err)
			}
			closeStore(t, moved)
		}
	})
}
