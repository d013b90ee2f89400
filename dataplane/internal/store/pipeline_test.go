package store

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

type program func(step int, tx *Tx) bool

func (p program) Run(step int, tx *Tx) bool { return p(step, tx) }

func keysOf(names ...string) (keys []Key) {
	for _, name := range names {
		keys = append(keys, Key{[]byte(name), view.SlotOf([]byte(name))})
	}
	return keys
}

func (p *Pipeline) add(names ...string) {
	p.Steps = append(p.Steps, Step{First: len(p.Keys), End: len(p.Keys) + len(names)})
	p.Keys = append(p.Keys, keysOf(names...)...)
}

// transact runs one step, and returns its status.
func transact(t testing.TB, p *Pipeline, names []string, run func(*Tx)) op.Status {
	t.Helper()
	defer p.Reset()
	p.add(names...)
	_, status, err := p.Run(testContext(t), 0, program(func(_ int, tx *Tx) bool { run(tx); return true }))
	if err != nil {
		t.Error(err)
	}
	return status
}

func TestStepsActLikeAMap(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			u, random := tinySetup(), rand.New(rand.NewPCG(seed, 11))
			u.limits.HashMask = []uint32{0, 0xf << 28, 0xff << 24, 1<<32 - 1}[seed]
			s, dir := u.start(t)
			p, m := s.NewPipeline(), model{}
			for round := range scaled(1500, 400) {
				names := make([]string, 1+random.IntN(2)*random.IntN(9))
				for i := range names {
					names[i] = fmt.Sprintf("{%d}%d", random.IntN(12), random.IntN(8))
				}
				var next model
				choices := random.Uint64()
				status := transact(t, p, names, func(tx *Tx) {
					next = maps.Clone(m)
					editAll(t, rand.New(rand.NewPCG(choices, 0)), tx, names, next)
				})
				if m = next; status != op.OK || t.Failed() {
					t.Fatalf("round %d: status %d", round, status)
				}
				u.clock.advance(op.Time(random.IntN(3)))
				if m.expire(u.clock.time()); round%97 == 0 {
					evict(t, s)
				}
			}
			commit(t, s)
			reclaimAndCommit(t, s)
			m.mustEqual(t, contents(t, s))
			m.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
		})
	}
}

// editAll makes random writes to cells and to a model, and checks that they agree before each.
func editAll(t testing.TB, random *rand.Rand, tx *Tx, names []string, m model) {
	for range 1 + random.IntN(2*len(names)) {
		i, j := random.IntN(len(names)), random.IntN(len(names))
		cell, name, text := tx.Key(i), names[i], strings.Repeat(strconv.Itoa(random.IntN(10)), random.IntN(4)*random.IntN(500))
		old, exists := m[name]
		if got := (stored{value: string(cell.Bytes()), deadline: cell.Deadline()}); random.IntN(2) == 0 && (got != old || cell.Exists() != exists) {
			t.Errorf("%s holds %.40v, want %.40v", name, got, old)
		}
		switch choice := random.IntN(7); {
		case choice == 0:
			deadline := op.Time(random.IntN(2)) * (tx.Now() + 1 + op.Time(random.IntN(50)))
			cell.Set([]byte(text), deadline)
			m[name] = stored{value: text, deadline: deadline}
		case choice == 1:
			cell.SetInt(int64(len(text)))
			m[name] = stored{value: strconv.Itoa(len(text)), deadline: old.deadline}
		case choice <= 3:
			offset, data := random.IntN(len(old.value)+9), text[:min(len(text), 8+random.IntN(2)*100)]
			cell.Write(offset, []byte(data))
			value := append([]byte(old.value), make([]byte, max(offset+len(data)-len(old.value), 0))...)
			copy(value[offset:], data)
			m[name] = stored{value: string(value), deadline: old.deadline}
		case choice == 4 && exists:
			tx.Key(j).Copy(cell)
			m[names[j]] = old
		case choice == 5 && exists:
			old.deadline = op.Time(random.IntN(2)) * (tx.Now() + 20)
			cell.Expire(old.deadline)
			m[name] = old
		default:
			cell.Delete()
			delete(m, name)
		}
	}
}

// transfers move amounts between accounts, of which an empty one has no key.
func transfers(t testing.TB, s *Store, seed uint64, accounts, n int) {
	random, p := rand.New(rand.NewPCG(seed, 12)), s.NewPipeline()
	for range n {
		names := []string{fmt.Sprint("account", random.IntN(accounts)), fmt.Sprint("account", random.IntN(accounts)), fmt.Sprint("note", random.IntN(accounts))}
		all, note := random.IntN(2) == 0, make([]byte, random.IntN(400))
		status := transact(t, p, names, func(tx *Tx) {
			amount, _ := tx.Key(0).Int()
			if tx.Key(0).Delete(); !all {
				tx.Key(0).SetInt(amount - 7)
				amount = 7
			}
			before, _ := tx.Key(1).Int()
			tx.Key(1).SetInt(before + amount)
			tx.Key(2).Set(note, 0)
		})
		if status != op.OK {
			t.Errorf("a transfer got status %d", status)
		}
	}
}

func balance(m model) (sum int) {
	for key, v := range m {
		if n, _ := strconv.Atoi(v.value); strings.HasPrefix(key, "account") {
			sum += n
		}
	}
	return sum
}

func TestAStepIsAtomicToOthersAndToACrash(t *testing.T) {
	t.Parallel()
	const accounts = 60
	u := crampedSetup()
	u.limits.HashMask = 0xff << 24
	dir, w := memfs.New(), wrecker{random: rand.New(rand.NewPCG(1, 13))}
	s := u.open(t, dir)
	w.store = s
	w.watch(dir, u.clock)
	var group sync.WaitGroup
	for seed := range uint64(3) {
		group.Go(func() { transfers(t, s, seed, accounts, scaled(500, 150)) })
	}
	var names []string
	for i := range accounts {
		names = append(names, fmt.Sprint("account", i))
	}
	for p, looks := s.NewPipeline(), 0; looks < 100; looks++ {
		var sum int64
		transact(t, p, names, func(tx *Tx) {
			sum = 0
			for i := range names {
				n, _ := tx.Key(i).Int()
				sum += n
			}
		})
		if sum != 0 {
			t.Errorf("a reader saw a sum of %d", sum)
		}
		if looks%10 == 0 {
			commit(t, s)
		}
	}
	group.Wait()
	if s.Stats().DiskReads == 0 {
		t.Error("no record was cold")
	}
	closeStore(t, s)
	moved := 0
	for i := 0; i < len(w.wrecks); i += 1 + len(w.wrecks)/100 {
		s := u.open(t, w.wrecks[i].dir)
		found := contents(t, s)
		if moved += min(len(found), 1); balance(found) != 0 {
			t.Fatalf("crash %d left a sum of %d", i, balance(found))
		}
		closeStore(t, s)
	}
	if moved < 20 {
		t.Errorf("only %d crashes left any keys", moved)
	}
}

func TestStepsPullWhatHasNotArrived(t *testing.T) {
	t.Parallel()
	u := tinySetup()
	source, _ := u.start(t)
	transfers(t, source, 1, 200, 400)
	evict(t, source)
	target, _ := u.receiving().start(t)
	move := newTransfer(t, source, target)
	move.pulling(func() { transfers(t, target, 2, 200, 100) })
	move.streamAll()
	if found := contents(t, target); balance(found) != 0 || len(found) < 200 {
		t.Errorf("%d keys hold a sum of %d", len(found), balance(found))
	}
}

func TestAStepThatDoesNotFitWritesNothing(t *testing.T) {
	t.Parallel()
	u := calmSetup()
	u.memory = 128 * kib
	s, _ := u.start(t)
	want, p := load(t, s.NewSession(), "old", 3, 10, 0), s.NewPipeline()
	names := []string{"old0", "old1"}
	for i := range 20_000 {
		names = append(names, fmt.Sprint("{tag}", i))
	}
	setAll := func(tx *Tx) {
		for i := range tx.keys {
			tx.Key(i).SetInt(1)
		}
	}
	if status := transact(t, p, names, setAll); status != op.MemoryFull {
		t.Errorf("too many keys: status %d", status)
	}
	if status := transact(t, p, names[:2], func(tx *Tx) { setAll(tx); tx.Key(1).Write(op.MaxValue, []byte("x")) }); status != op.TooLarge {
		t.Errorf("too large a value: status %d", status)
	}
	if want.mustEqual(t, contents(t, s)); entriesIn(s) != len(want) {
		t.Errorf("%d entries are left for %d keys", entriesIn(s), len(want))
	}
	// Many new keys in one table make it grow in mid-step.
	eventually(t, "the index has room again", func() bool { return transact(t, p, names[:300], setAll) == op.OK })
	if keys := s.Stats().Keys; keys != 301 {
		t.Errorf("there are %d keys", keys)
	}
}

func TestAPipelineKeepsItsOrderAndReadsSideBySide(t *testing.T) {
	t.Parallel()
	s, dir := calmSetup().start(t)
	load(t, s.NewSession(), "cold", s.limits.Fetchers, 10, 0)
	evict(t, s)
	p, order := s.NewPipeline(), ""
	for i := range s.limits.Fetchers {
		p.add(fmt.Sprint("cold", i))
		p.add("hot")
	}
	// No read ends before all have begun.
	var together sync.WaitGroup
	together.Add(s.limits.Fetchers)
	dir.SetHook(func(call memfs.Call) error {
		if logReads.match(call) {
			together.Done()
			together.Wait()
		}
		return nil
	})
	ran := inBackground(func() error {
		_, _, err := p.Run(testContext(t), 0, program(func(step int, tx *Tx) bool {
			order += fmt.Sprint(step, ":", len(tx.Key(0).Bytes()), " ")
			return true
		}))
		return err
	})
	must(t, await(t, "the pipeline", ran))
	if p.Reset(); order != "0:10 1:0 2:10 3:0 4:10 5:0 6:10 7:0 " {
		t.Errorf("the steps saw %s", order)
	}
	dir.SetHook(nil)
}

func TestAStepReadsSeveralLargeRecords(t *testing.T) {
	t.Parallel()
	s, _ := calmSetup().start(t)
	want := load(t, s.NewSession(), "large", 3, 3*LargeValue, 0)
	evict(t, s)
	transact(t, s.NewPipeline(), []string{"large0", "large1", "large2"}, func(tx *Tx) {
		for i := range 3 {
			if string(tx.Key(i).Bytes()) != want[fmt.Sprint("large", i)].value {
				t.Errorf("key %d is wrong", i)
			}
		}
	})
}

func TestAStepWaitsForAFrozenSlotAndStopsAtALostOne(t *testing.T) {
	t.Parallel()
	s, _ := calmSetup().start(t)
	var moving view.SlotSet
	moving.Add(view.SlotOf([]byte("moving")))
	s.Own(&Ownership{Slots: everySlot, Kept: everySlot, Frozen: &moving})
	p := s.NewPipeline()
	p.add("staying")
	p.add("staying", "moving")
	add := program(func(_ int, tx *Tx) bool { tx.Key(0).Write(len(tx.Key(0).Bytes()), []byte("+")); return true })
	if step, _, err := p.Run(impatient(), 0, add); step != 1 || err == nil {
		t.Errorf("stopped at step %d: %v", step, err)
	}
	s.Own(&Ownership{Slots: everySlot.Without(&moving), Kept: everySlot})
	if step, status, err := p.Run(testContext(t), 1, add); step != 1 || status != op.WrongSlot || err != nil {
		t.Errorf("stopped at step %d with status %d: %v", step, status, err)
	}
	model{"staying": {value: "+"}}.mustEqual(t, contents(t, s))
}

func TestAWatchSeesEveryKindOfWriteAndNothingElse(t *testing.T) {
	t.Parallel()
	slot := view.SlotOf([]byte("k"))
	for name, test := range map[string]struct {
		do      func(*Store)
		touches bool
	}{
		"an addition in place": {func(s *Store) { expect(t, s.NewSession(), op.Int, addOne("other"), addOne("k")) }, true},
		"a delete":             {func(s *Store) { expect(t, s.NewSession(), op.OK, del("k")) }, true},
		"the same value": {func(s *Store) {
			transact(t, s.NewPipeline(), []string{"k", "other"}, func(tx *Tx) { tx.Key(0).SetInt(1) })
		}, true},
		"a flush":        {func(s *Store) { _, err := s.EmptySlot(testContext(t), slot); must(t, err) }, true},
		"a lost slot":    {func(s *Store) { s.Own(&Ownership{Kept: everySlot}); s.Own(ownAll()) }, true},
		"another key":    {func(s *Store) { expect(t, s.NewSession(), op.Int, addOne("{k}2")) }, false},
		"a failed write": {func(s *Store) { expect(t, s.NewSession(), op.Overflow, incr("k", 1<<63-1)) }, false},
		"a move in the log": {func(s *Store) {
			evict(t, s)
			expect(t, s.NewSession(), op.Value, get("k"), get("k"), get("k"))
			evict(t, s)
			must(t, s.Compact(testContext(t)))
		}, false},
	} {
		s, _ := calmSetup().start(t)
		expect(t, s.NewSession(), op.Int, addOne("k"), addOne("other"))
		var w Watch
		s.Watch(&w, keysOf("k", "k"))
		if test.do(s); w.Touched() != test.touches {
			t.Errorf("%s: touched is %t", name, w.Touched())
		}
		if s.Unwatch(&w); w.Touched() || s.watches.count.Load() != 0 || len(s.watches.at) != 0 {
			t.Errorf("%s: the watch is left behind", name)
		}
	}
}

func TestAddingToAFieldIsInPlace(t *testing.T) {
	t.Parallel()
	u := calmSetup()
	s, dir := u.start(t)
	p := s.NewPipeline()
	add := func(field string) {
		transact(t, p, []string{"h"}, func(tx *Tx) { tx.Key(0).Update(op.IncrField, []byte(field), nil, 999) })
	}
	add("a")
	add("b")
	before := entryOf(s, "h")
	for range 1000 {
		add("a")
	}
	commit(t, s)
	want := fields.AppendCounter(fields.AppendCounter(nil, []byte("a"), 1001*999), []byte("b"), 999)
	transact(t, u.afterPowerLoss(t, dir).NewPipeline(), []string{"h"}, func(tx *Tx) {
		if got := tx.Key(0).Bytes(); string(got) != string(want) {
			t.Errorf("the hash is %q", got)
		}
	})
	if entryOf(s, "h") != before {
		t.Error("the record has moved")
	}
}

func TestStepsTakeNoMoreOfTheLogThanTheyWrite(t *testing.T) {
	t.Parallel()
	u := calmSetup()
	u.logShare, u.limits.CommitSize = u.memory, u.memory
	s, _ := u.start(t)
	pipelines := []*Pipeline{s.NewPipeline(), s.NewPipeline()}
	pipelines[1].worker = 1
	const rounds, largest = 200, 32
	for i := range rounds {
		transact(t, pipelines[i%2], []string{"a", "b"}, func(tx *Tx) {
			tx.Key(0).Set(make([]byte, i%3*8), 0)
			tx.Key(1).Set(make([]byte, i%3*8), 0)
		})
	}
	if used := s.log.Resident(); used > 2*2*rounds*largest {
		t.Errorf("two workers that took turns used %d bytes", used)
	}

	// These lead to cold records, and are first in their chains.
	load(t, s.NewSession(), "k", 8, 10, 0)
	evict(t, s)
	load(t, s.NewSession(), "k", 8, 10*kib, 0)
	allowance := s.compaction.allowance.Load()
	transact(t, pipelines[0], strings.Fields("k0 k1 k2 k3 k4 k5 k6 k7"), func(tx *Tx) {
		for i := range 8 {
			tx.Key(i).Delete()
		}
	})
	if used := allowance - s.compaction.allowance.Load(); used > int64(u.limits.ChunkSize) {
		t.Errorf("deletes took %d bytes", used)
	}
}

func TestAStepSeesOneTime(t *testing.T) {
	t.Parallel()
	u := calmSetup()
	s, _ := u.start(t)
	var group sync.WaitGroup
	var stop atomic.Bool
	group.Go(func() {
		for !stop.Load() {
			s.clock.Add(1)
		}
	})
	defer group.Wait()
	defer stop.Store(true)
	p, names := s.NewPipeline(), strings.Fields("a b c d e f g h")
	for round := range 300 {
		transact(t, p, names, func(tx *Tx) {
			for i := range names {
				tx.Key(i).Set(nil, tx.Now()+op.Time(10*round+1))
			}
		})
		for looks, exists := 0, true; exists && looks < 50; looks++ {
			transact(t, p, names, func(tx *Tx) {
				exists = tx.Key(0).Exists()
				for i := range names {
					if c := tx.Key(i); c.Exists() != exists || exists && c.Deadline() <= tx.Now() {
						t.Errorf("at %d, key %d has deadline %d, and the first %d", tx.Now(), i, c.Deadline(), tx.Key(0).Deadline())
					}
				}
			})
		}
	}
}
