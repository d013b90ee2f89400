package store

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

func openEstate(t testing.TB, heir *Store, slots *view.SlotSet, logs ...view.LogID) *Estate {
	t.Helper()
	e, err := heir.OpenEstate(testContext(t), logs, slots, [2]vfs.Dir{memfs.New(), memfs.New()})
	must(t, err)
	return e
}

func indirect(t testing.TB, source, target *Store, reach view.Offset) *transfer {
	move := newTransfer(t, source, target)
	move.reach = &reach
	return move
}

// inherit has a store whose slots are all incoming adopt them from sealed logs.
func inherit(t testing.TB, heir *Store, logs ...view.LogID) {
	t.Helper()
	e := openEstate(t, heir, &everySlot, logs...)
	defer e.Close()
	indirect(t, e.scratch, heir, 0).streamAll()
	heir.Own(ownAll())
}

// vacate has a store leave a log below an offset, and deletes the pages there.
func vacate(t testing.TB, s *Store, log view.LogID, below view.Offset) {
	t.Helper()
	for from := view.Offset(0); from < below; {
		var err error
		from, err = s.Vacate(testContext(t), log, from, below, false)
		must(t, err)
	}
	pages, err := s.shared.Tier.Log(log).List(t.Context(), tier.Pages)
	for _, page := range pages {
		if hlog.Address(page.Number).Offset() < below {
			err = errors.Join(err, s.shared.Tier.Log(log).Delete(t.Context(), page))
		}
	}
	must(t, err)
	s.pages.KeepCached(func(hlog.Extent) bool { return false })
}

func TestEntriesPassOnAndComeBack(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			objects, u := object.NewMemory(), tinySetup()
			u.limits.HashMask = []uint32{0xf << 28, 0xff << 24, 1<<32 - 1}[seed]
			w, m := workload{Rand: rand.New(rand.NewPCG(seed, 5)), keys: 500, large: true, deadlines: true}, model{}
			// The logs' ids both rise and fall along the way.
			var stores []*Store
			for _, log := range []view.LogID{2, 3, 1} {
				s, _ := u.in(objects, log).start(t)
				stores = append(stores, s)
			}
			w.exercise(t, stores[0].NewSession(), m, u.clock.time(), scaled(800, 400))
			for i, source := range stores {
				// Compaction would bring the records back to memory before any had gone by reference.
				source.compaction.mu.Lock()
				maps.Copy(m, load(t, source.NewSession(), "{cold}", 1, 10, 0))
				evict(t, source)
				// Upserts of cold records make chains that span logs.
				w.exercise(t, source.NewSession(), m, u.clock.time(), 100)
				target := stores[(i+1)%len(stores)]
				target.Own(u.receiving().ownership)
				move := indirect(t, source, target, source.Reach())
				err := move.pull(positionOf(source, "{cold}0"))
				source.compaction.mu.Unlock()
				must(t, err)
				move.pulling(func() {
					session := target.NewSession()
					for round := range 6 {
						w.exercise(t, session, m, u.clock.time(), 20)
						u.clock.advance(op.Time(w.IntN(40)))
						if move.stream(w.IntN(3)); round == 3 {
							// What this flushes lies beyond the reach.
							must(t, errors.Join(source.Compact(testContext(t)), target.Compact(testContext(t))))
						}
					}
				})
				move.streamAll()
				target.Own(ownAll())
				source.Own(&Ownership{})
				reclaimAndCommit(t, source)
				if target.Stats().Received.References == 0 {
					t.Errorf("move %d sent no entry in place of a record", i)
				}
			}
			m.expire(u.clock.time())
			m.mustEqual(t, contents(t, stores[0]))
			for _, s := range stores {
				vacate(t, stores[0], s.config.Log, s.Reach())
			}
			m.mustEqual(t, contents(t, stores[0]))
			m.mustEqual(t, contents(t, u.in(objects.Clone(), 2).keep(t, memfs.New())))
		})
	}
}

func TestAnIndirectTransferReadsNothing(t *testing.T) {
	t.Parallel()
	const keys = 1000
	objects := object.NewMemory()
	source, _ := calmSetup().in(objects, 1).start(t)
	want := load(t, source.NewSession(), "{tag}", keys, 100, 0)
	evict(t, source)
	// An upsert leaves a record in memory that leads to a cold one.
	maps.Copy(want, load(t, source.NewSession(), "{tag}", 10, 50, 0))
	target, _ := calmSetup().in(objects, 2).receiving().start(t)
	gets := object.Counted(objects).Gets
	indirect(t, source, target, source.Reach()).streamAll()

	if reads := source.Stats().DiskReads + object.Counted(objects).Gets - gets; reads != 0 {
		t.Errorf("there were %d reads", reads)
	}
	stats := target.Stats()
	if in := stats.Received; in.References != keys-10 || in.ReferenceBytes != in.References*item.IndirectSize || stats.Keys != keys {
		t.Errorf("received %+v, and counts %d keys", in, stats.Keys)
	}
	want.mustEqual(t, contents(t, target))

	local, _ := calmSetup().receiving().start(t)
	if err := indirect(t, source, local, source.Reach()).pull(positionOf(source, "{tag}99")); !errors.Is(err, item.ErrMalformed) {
		t.Errorf("a store without the tier took a reference: %v", err)
	}
}

func TestANewerLogsEntriesWin(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"heir", "merge"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			objects, u := object.NewMemory(), tinySetup()
			u.limits.HashMask = 0xff << 24
			w, m := workload{Rand: rand.New(rand.NewPCG(6, 6)), keys: 600, large: true, deadlines: true}, model{}
			source := u.in(objects, 1).open(t, memfs.New())
			for range 2 {
				evict(t, source)
				w.exercise(t, source.NewSession(), m, u.clock.time(), 600)
			}
			commit(t, source)
			target := u.in(objects, 2).receiving().open(t, memfs.New())
			move := indirect(t, source, target, source.Reach())
			move.pulling(func() {
				move.stream(3)
				w.exercise(t, target.NewSession(), m, u.clock.time(), 300)
				evict(t, target)
				u.clock.advance(30)
				w.exercise(t, target.NewSession(), m, u.clock.time(), 100)
			})
			closeStore(t, target)
			if move.from == op.End {
				t.Fatal("the target has had all the entries")
			}

			survivor := source
			if mode == "merge" {
				// A crash has it done again.
				source.Own(&Ownership{Kept: everySlot})
				e := openEstate(t, source, &everySlot, 2)
				for range 2 {
					must(t, source.Overlay(testContext(t), e, &everySlot))
				}
				// One that is still at work when the slots arrive must not undo a write.
				source.Own(ownAll())
				w.exercise(t, source.NewSession(), m, u.clock.time(), 300)
				if err := source.Overlay(testContext(t), e, &everySlot); !errors.Is(err, errNotIncoming) {
					t.Errorf("laying entries over slots that are served: %v", err)
				}
				e.Close()
			} else {
				closeStore(t, source)
				survivor = u.in(objects, 3).receiving().open(t, memfs.New())
				inherit(t, survivor, 2, 1)
			}
			m.expire(u.clock.time())
			m.mustEqual(t, contents(t, survivor))
			closeStore(t, survivor)
		})
	}
}

func TestAnEstateHoldsOnlyItsSlotsAndGivesItsMemoryBack(t *testing.T) {
	t.Parallel()
	objects, u := object.NewMemory(), tinySetup()
	roomy := u.in(objects, 1)
	roomy.logShare = u.memory
	failed := roomy.open(t, memfs.New())
	want := load(t, failed.NewSession(), "k", 1500, 1000, 0)
	closeStore(t, failed)

	slots := view.SlotRange(100, 9000)
	slots.Add(view.SlotOf([]byte("k1")))
	maps.DeleteFunc(want, func(key string, _ stored) bool { return !slots.Has(view.SlotOf([]byte(key))) })
	u.memory = mib
	heir, _ := u.in(objects, 2).start(t)
	share := heir.config.Budget.LogShare()
	e := openEstate(t, heir, &slots, 1)
	if want.mustEqual(t, contents(t, e.scratch)); e.scratch.Reach() == 0 || heir.config.Budget.LogShare() >= share {
		t.Error("the records did not overflow, or no memory was borrowed")
	}
	if e.Close(); heir.config.Budget.LogShare() != share {
		t.Errorf("the log's share is %d, and was %d", heir.config.Budget.LogShare(), share)
	}

	u.memory = 160 * kib
	small, _ := u.in(objects, 3).start(t)
	if _, err := small.OpenEstate(testContext(t), []view.LogID{1}, &everySlot, [2]vfs.Dir{memfs.New(), memfs.New()}); !errors.Is(err, ErrEstateTooLarge) {
		t.Errorf("an estate that can't fit: %v", err)
	}
}

func TestAScratchDiskThatFailsFailsTheEstate(t *testing.T) {
	t.Parallel()
	objects, u := object.NewMemory(), tinySetup()
	u.logShare = u.memory
	for log, keys := range []int{1, 1500} {
		failed := u.in(objects, view.LogID(log+1)).open(t, memfs.New())
		load(t, failed.NewSession(), "k", keys, 1000, 0)
		closeStore(t, failed)
	}
	u.memory, u.logShare = mib, 96*kib
	heir, _ := u.in(objects, 3).start(t)
	load(t, heir.NewSession(), "own", 300, 1000, 0)
	cached, broken := heir.pages.Cached(), memfs.New()
	calls{memfs.Write, "log-"}.fail(broken, syscall.ENOSPC)
	if _, err := heir.OpenEstate(testContext(t), []view.LogID{2, 1}, &everySlot, [2]vfs.Dir{broken, memfs.New()}); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v", err)
	}
	// It may be the cache that fills the disk, and it must not take the room back at once.
	load(t, heir.NewSession(), "more", 300, 1000, 0)
	if left := heir.pages.Cached(); cached == 0 || left > heir.shared.Disk/2 {
		t.Errorf("the cache had %d bytes, and has %d", cached, left)
	}
}
