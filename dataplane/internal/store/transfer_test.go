package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

var everySlot = view.SlotRange(0, view.Slots-1)

// transfer moves all slots from one store to another, as a migration would.
type transfer struct {
	t              testing.TB
	source, target *Store
	in             *Incoming
	from           op.Position
	// reach, unless nil, makes the transfer indirect.
	reach *view.Offset
}

// receiving returns the setup of a store that starts with all slots incoming.
func (u setup) receiving() setup {
	u.ownership = &Ownership{Slots: everySlot, Kept: everySlot, Incoming: NewIncoming(&everySlot)}
	return u
}

func newTransfer(t testing.TB, source, target *Store) *transfer {
	return &transfer{t: t, source: source, target: target, in: target.ownership.Load().Incoming}
}

// exported returns a page of about 1 KiB.
func (m *transfer) exported(fill func(*Exporter) error) ([]byte, error) {
	s := m.source
	e := s.NewExporter(kib)
	if m.reach != nil {
		e.UseIndirection(*m.reach)
	}
	err := fill(e)
	defer s.pool.Put(e.Page)
	return bytes.Clone(e.Page), err
}

func (m *transfer) install(page []byte) error {
	_, err := m.target.Install(m.t.Context(), m.in, page, m.source.Now())
	return err
}

// stream moves up to n pages.
func (m *transfer) stream(n int) {
	m.t.Helper()
	for ; n > 0 && m.from < op.End; n-- {
		from := m.from
		page, err := m.exported(func(e *Exporter) (err error) {
			m.from, err = e.Range(m.t.Context(), from, op.End)
			return err
		})
		must(m.t, errors.Join(err, m.install(page)))
		m.target.Arrived(m.in, from, m.from)
	}
}

func (m *transfer) streamAll() { m.stream(1 << 30) }

func (m *transfer) pull(positions ...op.Position) error {
	for len(positions) > 0 {
		page, err := m.exported(func(e *Exporter) error {
			taken, err := e.At(m.t.Context(), positions)
			positions = positions[taken:]
			return err
		})
		if err = errors.Join(err, m.install(page)); err != nil {
			return err
		}
	}
	return nil
}

// pulling answers the target's pulls while f runs.
func (m *transfer) pulling(f func()) {
	var puller sync.WaitGroup
	stop := make(chan struct{})
	defer puller.Wait()
	defer close(stop)
	puller.Go(func() {
		for pull := new(Pull); ; pull.Done() {
			select {
			case <-stop:
				return
			case <-m.in.Wanted:
			}
			m.in.Take(pull, 5)
			if err := m.pull(pull.Positions...); err != nil {
				m.t.Error(err)
			}
		}
	})
	f()
}

func reclaimAndCommit(t testing.TB, s *Store) {
	t.Helper()
	removed, err := s.Reclaim(testContext(t))
	must(t, errors.Join(err, s.AwaitDurable(testContext(t), removed)))
}

// entriesIn counts vacant entries too.
func entriesIn(s *Store) (entries int) {
	w := s.acquireSpare()
	defer w.release()
	for from := op.Position(0); from < op.End; {
		extent := s.index.ExtentAt(from)
		entries, from = entries+extent.Entries, extent.End
	}
	return entries
}

func TestAStoreActsLikeAMapWhileItsRecordsArrive(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			u := tinySetup()
			u.limits.HashMask = []uint32{0xf << 28, 0xff << 24, 1<<32 - 1}[seed]
			w, m := workload{Rand: rand.New(rand.NewPCG(seed, 8)), keys: 700, large: true, deadlines: true}, model{}
			source, _ := u.start(t)
			session := source.NewSession()
			for range 3 {
				// Later rounds cover cold records, which makes chains.
				evict(t, source)
				w.exercise(t, session, m, u.clock.time(), scaled(700, 300))
			}
			maps.Copy(m, load(t, session, "large", 2, 3*LargeValue, 0))
			target, _ := u.receiving().start(t)
			move := newTransfer(t, source, target)
			move.pulling(func() {
				session := target.NewSession()
				for round := range 12 {
					w.exercise(t, session, m, u.clock.time(), 60)
					u.clock.advance(op.Time(w.IntN(40)))
					if move.stream(w.IntN(4)); round%5 == 4 {
						evict(t, target)
						must(t, errors.Join(target.Compact(testContext(t)), source.Compact(testContext(t))))
					}
				}
			})
			move.streamAll()
			target.Own(ownAll())
			reclaimAndCommit(t, target)
			m.expire(u.clock.time())
			m.mustEqual(t, contents(t, target))
			if source.Stats().DiskReads == 0 {
				t.Error("the source read nothing from disk")
			}
		})
	}
}

func TestKeyCountsSurviveATransfer(t *testing.T) {
	t.Parallel()
	for name, u := range map[string]setup{"one hash tag": calmSetup(), "one chain": calmSetup().colliding()} {
		t.Run(name, func(t *testing.T) {
			keys := map[bool]int{false: 2000, true: 20}[u.limits.HashMask == 0]
			source, _ := u.start(t)
			m := load(t, source.NewSession(), "{tag}", keys, 10, 0)
			evict(t, source)
			target, dir := u.receiving().start(t)
			move := newTransfer(t, source, target)
			must(t, move.pull(positionOf(source, "{tag}1"), positionOf(source, "absent")))
			move.streamAll()
			commit(t, target)
			for _, s := range []*Store{source, target, u.afterPowerLoss(t, dir)} {
				if m.mustEqual(t, contents(t, s)); s.Stats().Keys != int64(keys) {
					t.Errorf("%d keys are counted, want %d", s.Stats().Keys, keys)
				}
			}
		})
	}
}

func TestALateCopyOverridesNothing(t *testing.T) {
	t.Parallel()
	calmSetup().inBothModes(t, func(t *testing.T, u setup) {
		source, _ := u.start(t)
		want := load(t, source.NewSession(), "k", 5, 10, 0)
		target, dir := u.receiving().start(t)
		move, soon := newTransfer(t, source, target), u.clock.time()+10
		move.pulling(func() {
			session := target.NewSession()
			expect(t, session, op.OK, expire("k0", soon))
			evict(t, target)
			expect(t, session, op.OK, set("k1", "new", 0), del("k2"), expire("k3", soon))
		})
		want["k1"] = stored{value: "new"}
		maps.DeleteFunc(want, func(key string, _ stored) bool { return key != "k1" && key != "k4" })
		u.clock.advance(10)
		eventually(t, "the sweep has taken the key in memory", func() bool { return entryOf(target, "k3") == index.Vacant })
		must(t, target.Compact(testContext(t)))
		if reclaimAndCommit(t, target); entryOf(target, "k0") != index.Vacant {
			t.Fatal("compaction left no vacant entry for the key on disk")
		}

		restarted := u.receiving().afterPowerLoss(t, dir)
		for _, s := range []*Store{target, restarted} {
			newTransfer(t, source, s).streamAll()
			want.mustEqual(t, contents(t, s))
		}
		commit(t, target)
		for _, s := range []*Store{u.afterPowerLoss(t, dir), target} {
			s.Own(ownAll())
			if reclaimAndCommit(t, s); entriesIn(s) != len(want) {
				t.Errorf("%d entries are left for %d keys", entriesIn(s), len(want))
			}
		}
	})
}

func TestAPowerLossAtAnyCallOfTheTargetIsMadeGoodByAFreshStream(t *testing.T) {
	t.Parallel()
	const keys = 40
	u := crampedSetup()
	u.limits.HashMask = 0xf << 28
	source, _ := u.start(t)
	original := load(t, source.NewSession(), "{tag}", keys, 150, 0)

	// Each write is a commit, so a crash must leave some prefix of them.
	dir, w := memfs.New(), wrecker{random: rand.New(rand.NewPCG(1, 9))}
	target := u.receiving().open(t, dir)
	w.store = target
	w.watch(dir, u.clock)
	move, session := newTransfer(t, source, target), target.NewSession()
	states, commits := []model{original}, []op.Commit{0}
	move.pulling(func() {
		for i := range 6 {
			key := fmt.Sprint("{tag}", i*7)
			o, next := []op.Op{del(key), appendTo(key, "+"), set(key, "new", 0)}[i%3], maps.Clone(states[i])
			must(t, compareResults(run(t, session, o)[0], next.apply(o, 0)))
			states, commits = append(states, next), append(commits, session.Progress().Commit)
			commit(t, target)
			if move.stream(i % 2); i == 3 {
				evict(t, target)
				must(t, target.Compact(testContext(t)))
			}
		}
	})
	move.streamAll()
	closeStore(t, target)

	for i, k := range w.wrecks {
		s := u.receiving().open(t, k.dir)
		newTransfer(t, source, s).streamAll()
		found := contents(t, s)
		at := slices.IndexFunc(states, func(m model) bool { return m.compare(found) == nil })
		if at < 0 || at+1 < len(commits) && commits[at+1] <= k.durable {
			t.Fatalf("crash %d, before %v, with commit %d durable, left state %d of %v", i, k.before, k.durable, at, commits)
		}
		closeStore(t, s)
	}
	if len(w.wrecks) < 20 {
		t.Errorf("there were only %d crashes", len(w.wrecks))
	}
}

func TestAnEntryIsJournaledAsOneItem(t *testing.T) {
	u := calmSetup().colliding()
	source, _ := u.start(t)
	load(t, source.NewSession(), "{tag}", 3, 10, 0)
	target, _ := u.receiving().start(t)
	must(t, newTransfer(t, source, target).pull(positionOf(source, "{tag}0")))
	var records []int
	for _, w := range target.workers {
		for _, b := range w.journals[target.Latest()%2].Take(nil) {
			// One run follows the frame's header, with a ticket and a size of its own.
			for items, it := b[frame.HeaderSize+12:], new(item.Item); len(items) > 0; {
				var err error
				items, err = item.Parse(items, it)
				must(t, err)
				records = append(records, len(slices.Collect(it.Records())))
			}
			target.pool.Put(b)
		}
	}
	if !slices.Equal(records, []int{3}) {
		t.Errorf("the journal has items with %v records, want one with 3", records)
	}
}

func TestInstallRefusesWhatIsOverOrMalformed(t *testing.T) {
	u := calmSetup()
	source, _ := u.start(t)
	load(t, source.NewSession(), "k", 1, 10, 0)
	target, _ := u.receiving().start(t)
	move, p := newTransfer(t, source, target), positionOf(source, "k0")
	for name, page := range map[string][]byte{
		"cut short":        {byte(item.Records), 0, 1},
		"a patch":          item.AppendPatch(nil, p, 3, 0, []byte("abc")),
		"an address":       item.AppendImage(nil, p, entryOf(source, "k0"), 1, 0),
		"hash zero":        item.AppendImage(nil, op.PositionOf(1, 0), 0, 0, 0),
		"an endless table": item.AppendTable(nil, p, index.Extent{Depth: 200, Entries: 1}),
	} {
		if err := move.install(page); !errors.Is(err, item.ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, next := range []*Ownership{ownAll(), u.receiving().ownership} {
		target.Own(next)
		if err := move.pull(p); !errors.Is(err, errNotIncoming) {
			t.Errorf("a pull for a migration that is over: %v", err)
		}
	}
	if n := entriesIn(target); n != 0 {
		t.Errorf("%d entries were installed", n)
	}
}

func TestTheClockPassesOnDurably(t *testing.T) {
	u, behind := calmSetup(), calmSetup()
	u.clock.advance(5000)
	source, _ := u.start(t)
	target, dir := behind.receiving().start(t)
	newTransfer(t, source, target).streamAll()
	commit(t, target)
	for _, s := range []*Store{target, behind.afterPowerLoss(t, dir)} {
		if s.Now() != u.clock.time() {
			t.Errorf("the time is %d, and was %d at the source", s.Now(), u.clock.time())
		}
	}
}

func TestAnExportOfDeadRecordsEndsEarly(t *testing.T) {
	u := calmSetup()
	u.logShare, u.limits.Tick = mib, patience // no sweep
	s, _ := u.start(t)
	load(t, s.NewSession(), "k", 4*exportRounds, 1, u.clock.time()+1)
	u.clock.advance(1)
	e := s.NewExporter(mib)
	next, err := e.Range(testContext(t), 0, op.End)
	if s.pool.Put(e.Page); err != nil || next == 0 || next == op.End {
		t.Errorf("it stopped at %#x: %v", next, err)
	}
}

func TestUnownedDataIsReclaimedAlsoAfterARestart(t *testing.T) {
	calmSetup().inBothModes(t, func(t *testing.T, u setup) {
		s, dir := u.start(t)
		want := load(t, s.NewSession(), "cold", 100, 20, 0)
		evict(t, s)
		maps.Copy(want, load(t, s.NewSession(), "warm", 100, 20, 0))
		commit(t, s)
		lower := view.SlotRange(0, view.Slots/2)
		s.Own(&Ownership{Slots: lower, Kept: everySlot})
		reclaimAndCommit(t, s)
		want.mustEqual(t, contents(t, s))

		maps.DeleteFunc(want, func(key string, _ stored) bool { return !lower.Has(view.SlotOf([]byte(key))) })
		u.ownership = &Ownership{Slots: lower, Kept: lower}
		left := dir.Crash(nil)
		restarted := u.keep(t, left)
		reclaimAndCommit(t, restarted)
		for _, s := range []*Store{restarted, u.afterPowerLoss(t, left)} {
			if want.mustEqual(t, contents(t, s)); entriesIn(s) != len(want) {
				t.Errorf("%d entries are left for %d keys", entriesIn(s), len(want))
			}
		}
	})
}

// Were the old entry to come back, it would keep out the one that returns with the slot.
func TestReclaimCommitsWhatExpiryRemovedFirst(t *testing.T) {
	for name, kept := range map[string]view.SlotSet{"while kept": everySlot, "once given up": {}} {
		t.Run(name, func(t *testing.T) {
			u := calmSetup()
			s, dir := u.start(t)
			load(t, s.NewSession(), "k", 1, 10, u.clock.time()+1)
			commit(t, s)
			s.Own(&Ownership{Kept: kept})
			u.clock.advance(1)
			eventually(t, "the sweep has taken the key", func() bool { return entryOf(s, "k0") == 0 })
			s.Own(&Ownership{})
			reclaimAndCommit(t, s)
			u.limits.Tick = patience // no sweep
			if n := entriesIn(u.afterPowerLoss(t, dir)); n != 0 {
				t.Errorf("%d entries came back", n)
			}
		})
	}
}

func TestAdmitsCountsOnTheRoomOfSlotsThatLeft(t *testing.T) {
	u := calmSetup()
	u.limits.Tick = patience // nothing shrinks the index unasked
	u.logShare, u.limits.SegmentBuckets, u.limits.IndexFrame = mib, 32, 8*kib
	u.limits.Buffers = u.memory - int64(u.limits.Geometry.Floor()) - 128*kib
	s, _ := u.start(t)
	const keys = 96 * kib / index.BytesPerEntry
	load(t, s.NewSession(), "{tag}", keys/2, 1, 0)
	if err := s.Admits(testContext(t), keys); !errors.Is(err, ErrIndexFull) {
		t.Fatalf("with the keys still there: %v", err)
	}
	s.Own(&Ownership{})
	reclaimAndCommit(t, s)
	must(t, s.Admits(testContext(t), keys))
	if err := s.Admits(testContext(t), 1<<63); !errors.Is(err, ErrIndexFull) {
		t.Errorf("with more keys than there are bytes: %v", err)
	}
}
