package index

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

const testFrame = 4 << 10

func newIndex(t *testing.T, limit int64) *Index {
	x, err := New(Config{
		FrameSize: testFrame, SegmentBuckets: 15, Epochs: epoch.New(8), Budget: mem.NewBudget(8 << 20), Stamp: func() Stamp { return 0 },
	}, limit)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	return x
}

// put sets an entry, and returns the one before. It fails if the index is at its limit.
func put(x *Index, p op.Position, e Entry, keys int) (Entry, Growth) {
	for {
		var c Cursor
		x.Aim(&c, p)
		old := x.Lock(&c)
		if e == 0 || x.HasRoom(&c) {
			x.Put(&c, e, keys)
			c.Unlock()
			return old, Grown
		}
		c.Unlock()
		if growth := x.Grow(&c); growth != Grown {
			return old, growth
		}
	}
}

func entryFor(p op.Position, keys int) Entry {
	return NewEntry(hlog.Address(p)<<3, p%50 == 0, keys > 1, keys)
}

func walk(x *Index, to op.Position, visit func(op.Position, Entry)) {
	for from := op.Position(0); from < to; {
		from = x.Walk(from, to, new(Cursor), func(c *Cursor) bool {
			visit(c.Position(), c.Entry())
			return true
		})
	}
}

func tidy(x *Index, to op.Position) {
	for p := op.Position(0); p < to; {
		p = x.Shrink(p)
	}
	for x.Tidy() {
	}
}

func TestEntriesSurviveConcurrentGrowthAndTidying(t *testing.T) {
	const writers, slots = 3, 2
	x, end := newIndex(t, 8<<20), op.PositionOf(slots, 0)
	var keys [writers]map[op.Position]int
	var running atomic.Int32
	running.Store(writers)
	var group sync.WaitGroup
	for id := range writers {
		keys[id] = map[op.Position]int{}
		group.Go(func() {
			defer running.Add(-1)
			random, guard, mine := rand.New(rand.NewPCG(uint64(id), 1)), x.config.Epochs.Guard(id), keys[id]
			for range 30_000 {
				p := op.PositionOf(view.Slot(random.IntN(slots)), random.Uint32N(4000)*0x9e3779b1<<2|uint32(id+1))
				var before, after Entry
				n := random.IntN(5)
				if n > 0 {
					after = entryFor(p, n)
				}
				if mine[p] > 0 {
					before = entryFor(p, mine[p])
				}
				guard.Enter()
				old, growth := put(x, p, after, n)
				guard.Exit()
				if mine[p] = n; old != before || growth != Grown {
					t.Errorf("position %#x had %#x, want %#x; growth %d", p, old, before, growth)
					return
				}
			}
		})
	}
	for guard, p := x.config.Epochs.Guard(writers), op.Position(0); running.Load() > 0; guard.Exit() {
		guard.Enter()
		p = x.Shrink(p) % end
		x.Tidy()
	}
	group.Wait()

	want, count := map[op.Position]Entry{}, 0
	for _, mine := range keys {
		for p, n := range mine {
			if count += n; n > 0 {
				want[p] = entryFor(p, n)
			}
		}
	}
	var order []op.Position
	walk(x, end, func(p op.Position, e Entry) {
		if order = append(order, p); e != want[p] || e.Expires() && x.NextExpiring(p) != p {
			t.Errorf("position %#x has %#x, want %#x; the next to expire is %#x", p, e, want[p], x.NextExpiring(p))
		}
	})
	if !slices.Equal(order, slices.Sorted(maps.Keys(want))) || x.Count(0, op.End) != int64(count) {
		t.Errorf("a walk finds %d of %d entries, or not in order; %d of %d keys are counted", len(order), len(want), x.Count(0, op.End), count)
	}
	if x.ExtentAt(0).Depth == 0 {
		t.Error("no table has split")
	}
}

// fillUp inserts until the index is full, and returns the positions.
func fillUp(x *Index) (positions []op.Position) {
	for random := rand.New(rand.NewPCG(2, 2)); ; {
		p := op.PositionOf(0, random.Uint32()|1)
		switch _, growth := put(x, p, entryFor(p, 1), 1); growth {
		case Full:
			return positions
		case NeedsTidying:
			x.Tidy()
		default:
			positions = append(positions, p)
		}
	}
}

func TestAnIndexFillsItsLimitAndGivesItBack(t *testing.T) {
	const limit = 64 * testFrame
	x := newIndex(t, limit)
	positions := fillUp(x)
	if bytes := x.Bytes(); bytes > limit+testFrame || len(positions)*BytesPerEntry < limit*7/8 {
		t.Errorf("%d entries take %d bytes", len(positions), bytes)
	}
	for _, p := range positions {
		put(x, p, 0, 0)
	}
	tidy(x, op.End)
	if bytes, budget := x.Bytes(), x.config.Budget; bytes > limit/3 || budget.Total()-budget.LogShare() != bytes {
		t.Errorf("an empty index takes %d bytes, and leaves the log %d of %d", bytes, budget.LogShare(), budget.Total())
	}
}

func TestASplitFailsWithoutRoomForADirectory(t *testing.T) {
	x := newIndex(t, 8<<20)
	x.directories.cells = x.directories.cells[:2+4+8-1]
	positions := fillUp(x)
	for _, p := range positions {
		if old, _ := put(x, p, entryFor(p, 1), 1); old != entryFor(p, 1) {
			t.Fatalf("position %#x has %#x", p, old)
		}
	}
	if depth := segment(x.tables[0].Load()).depth(); depth != 2 {
		t.Errorf("the directory's depth is %d", depth)
	}
}

func TestAPresizedIndexTakesEntriesInOrderWithoutGrowing(t *testing.T) {
	// Splits leave holes, which Tidy allows up to an eighth, as recovery does.
	t.Run("with little memory to spare", func(t *testing.T) { testPresizing(t, 2, 8) })
	t.Run("with plenty", func(t *testing.T) { testPresizing(t, 32, 3) })
}

func testPresizing(t *testing.T, timesTheLimit, tolerance int64) {
	const limit = 64 * testFrame
	source, copied := newIndex(t, limit), newIndex(t, timesTheLimit*limit)
	positions := fillUp(source)
	var extent Extent
	walk(source, op.End, func(p op.Position, e Entry) {
		if p >= extent.End {
			extent = source.ExtentAt(p)
			copied.Presize(p, extent.Depth, extent.Entries)
		}
		presized := copied.segmentOf(p)
		if put(copied, p, e, 1); copied.segmentOf(p) != presized && extent.Entries <= fullCells*presized.size() {
			t.Fatalf("a segment for %d entries had to grow", extent.Entries)
		}
	})
	for copied.Tidy() {
	}
	if keys := copied.Count(0, op.End); keys != int64(len(positions)) || copied.Bytes() > source.Bytes()+source.Bytes()/tolerance {
		t.Errorf("%d of %d keys take %d bytes instead of %d", keys, len(positions), copied.Bytes(), source.Bytes())
	}
}
