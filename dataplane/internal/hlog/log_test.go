package hlog

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

const testPage, testMemory = 8 << 10, 128 << 10

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir *memfs.FS, extent Extent) *Log {
	l, err := Open(Config{
		Geometry: Geometry{PageSize: testPage, SegmentPages: 1}, Dir: dir, Epochs: epoch.New(1),
		Budget: mem.NewBudget(testMemory), Pool: mem.NewPool(mem.NewBudget(0), 1<<20), Room: new(wake.Signal),
	}, extent)
	must(t, err)
	t.Cleanup(l.Close)
	return l
}

// allocate evicts until size bytes fit, and calls meanwhile before each step.
func allocate(t *testing.T, l *Log, size int, meanwhile func()) Address {
	for range 20 {
		if a, ok := l.Allocate(size); ok {
			return a
		}
		meanwhile()
		_, err := l.Evict()
		must(t, err)
	}
	t.Fatalf("eviction made no room for %d bytes", size)
	return 0
}

type allocation struct {
	at   Address
	data []byte
}

// fill appends allocations of all sizes, and checks the boundaries as they move.
func fill(t *testing.T, l *Log, n int) (all []allocation) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	for len(all) < n {
		data := make([]byte, 8+8*random.IntN(1<<random.IntN(15)))
		a := allocate(t, l, len(data), func() {})
		m := l.Memory()
		if !m.Mutable(a) || !bytes.Equal(m.At(a)[:len(data)], data) {
			t.Fatalf("the allocation at %#x is not mutable zeros", a)
		}
		// A large one may pass the share, with the gap that it leaves at the end of the ring.
		if resident := l.Resident(); resident > testMemory && len(data) < testMemory/4 {
			t.Fatalf("%d bytes are resident", resident)
		}
		_, _ = source.Read(data)
		copy(m.At(a), data)
		all = append(all, allocation{a, data})
		for _, old := range all[max(len(all)-200, 0):] {
			if last := old.at + Address(len(old.data)) - 1; m.Holds(old.at) != m.Holds(last) || m.Mutable(old.at) != m.Mutable(last) {
				t.Fatalf("a boundary cuts through the allocation at %#x", old.at)
			}
		}
	}
	return all
}

// It goes round the ring many times, and has more files than may be open.
func TestWhatWasFlushedReadsBackAfterAPowerLoss(t *testing.T) {
	dir := memfs.New()
	l := open(t, dir, Extent{Start(1), Start(1)})
	all, extent := fill(t, l, 1500), l.Extent()
	if pages := (extent.End - extent.Begin) / testPage; pages <= maxOpenSegments {
		t.Fatalf("only %d pages were flushed", pages)
	}
	l = open(t, dir.Crash(nil), extent)
	spanned := map[Address]bool{}
	for _, a := range all {
		if a.at >= extent.End {
			break
		}
		got := make([]byte, len(a.data))
		if must(t, l.ReadFull(got, a.at)); !bytes.Equal(got, a.data) {
			t.Fatalf("the %d bytes at %#x have changed", len(got), a.at)
		}
		for page := l.pageUp(a.at + 1); page < a.at+Address(len(got)); page += testPage {
			spanned[page] = true
		}
	}
	for page, want := extent.Begin, extent.Begin; page < extent.End; page += testPage {
		if !spanned[page] {
			want = page
		}
		if got, err := l.RunStart(page + 8); got != want || err != nil {
			t.Fatalf("the run of page %#x starts at %#x (%v), want %#x", page, got, err, want)
		}
	}
	if files := len(l.files.open); files > maxOpenSegments {
		t.Errorf("%d files are open", files)
	}
}

func TestSmallAllocationsDoNotStarveALargeOne(t *testing.T) {
	for _, size := range []int{testMemory * 3 / 4, testMemory} {
		l := open(t, memfs.New(), Extent{Start(1), Start(1)})
		takeAll := func() {
			for ok := true; ok; {
				_, ok = l.Allocate(512)
			}
		}
		takeAll()
		allocate(t, l, size, takeAll)
		allocate(t, l, 512, func() {})
	}
}

func TestTruncationFreesWholeSegmentsBelowIt(t *testing.T) {
	dir := memfs.New()
	l := open(t, dir, Extent{Start(1), Start(1)})
	fill(t, l, 100)
	begin, before := Start(1)+3*testPage+8, dir.Used()
	must(t, l.Truncate(begin))
	if freed := before - dir.Used(); freed != 3*l.files.pageBytes() {
		t.Errorf("%d bytes were freed", freed)
	}
	must(t, l.ReadFull(make([]byte, 8), begin))
	if _, err := l.Read(begin-testPage, 8); !errors.Is(err, ErrTruncated) {
		t.Errorf("got %v", err)
	}
}
