package store

import (
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestAKeyIsNeverCreatedInAnotherSlot(t *testing.T) {
	s, _ := calmSetup().colliding().start(t)
	session := s.NewSession()
	expect(t, session, op.OK, set("{t}", "v", 0))
	// The chain that they would join is in memory, and then on disk.
	for range 2 {
		for _, code := range []op.Code{op.Set, op.SetIfAbsent, op.Incr, op.IncrFloat, op.AddAt, op.Min, op.Max, op.Append} {
			for _, slot := range []view.Slot{view.SlotOf([]byte("{t}")), 0} {
				expect(t, session, op.WrongSlot, op.Op{Code: code, Key: []byte("stray"), Slot: slot})
			}
		}
		evict(t, s)
	}
	model{"{t}": {value: "v"}}.mustEqual(t, contents(t, s))
}

func TestTheLargestKeysAndValuesFitTheSmallestBudget(t *testing.T) {
	t.Parallel()
	open := func(dir *memfs.FS) *Store {
		budget := mem.NewBudget(104 * mib)
		s, err := Open(testContext(t), Config{
			Dir: dir, Seed: 7, Log: 1, Budget: budget, Pool: mem.NewPool(budget, 4*mib),
			CommitInterval: 100 * time.Millisecond, Limits: DefaultLimits(budget.Total()),
		})
		must(t, err)
		return s
	}
	dir := memfs.New()
	s := open(dir)
	session, want := s.NewSession(), model{}
	var key string
	for _, letter := range "abcdef"[:scaled(6, 2)] {
		key = strings.Repeat(string(letter), op.MaxKey)
		want[key] = stored{value: strings.Repeat(string(letter), op.MaxValue)}
		expect(t, session, op.OK, set(key, want[key].value[1:], 0))
		expect(t, session, op.Int, appendTo(key, string(letter)))
	}
	beyond := on(op.AddAt, key)
	beyond.Offset = op.MaxValue - 7
	expect(t, session, op.TooLarge, appendTo(key, "+"), beyond)

	key = strings.Repeat("a", op.MaxKey)
	if got := expect(t, session, op.Value, get(key))[0]; string(got.Value) != want[key].value {
		t.Errorf("the value has %d bytes, or the wrong ones", len(got.Value))
	}
	if !racing && !testing.Short() && s.Stats().DiskReads == 0 {
		t.Error("nothing was read from disk")
	}
	must(t, s.Compact(testContext(t)))
	closeStore(t, s)
	s = open(dir)
	want.mustEqual(t, contents(t, s))
	closeStore(t, s)
}

// It must not run in parallel: allocations are counted for the whole process.
func TestExecuteAllocatesNothing(t *testing.T) {
	u := calmSetup().withMemory(64 * mib)
	u.limits = DefaultLimits(u.memory)
	u.limits.CommitSize, u.limits.JournalFrame, u.limits.Tick = 64*mib, mib, patience
	u.inBothModes(t, func(t *testing.T, u setup) {
		s, _ := u.start(t)
		session, out := s.NewSession(), s.NewOutput()
		var batch []op.Op
		for _, key := range []string{"a", "{t}a longer key than most", "{t}b"} {
			float, word, swap := on(op.IncrFloat, key+"f"), on(op.AddAt, key+"w"), on(op.CompareAndSwap, key)
			float.Int, word.Int, word.Offset, swap.Field, swap.Value = 0x3fb999999999999a, 1, 300, []byte("1"), []byte("2")
			batch = append(batch,
				set(key, "1", 0), swap, addOne(key), addOne(key), get(key), on(op.Min, key), on(op.Max, key), appendTo(key, "x"),
				expire(key, u.clock.time()+1000), on(op.GetDeadline, key), del(key), get(key), float, word)
		}
		ops := make([]op.Op, len(batch))
		allocations := testing.AllocsPerRun(200, func() {
			if copy(ops, batch); session.Execute(ops, &out) != len(ops) {
				t.Fatal("the batch was cut short")
			}
			out.Reset()
		})
		if allocations != 0 {
			t.Errorf("a batch makes %v allocations", allocations)
		}
	})
}
