package index

import (
	"os"
	"sync/atomic"
	"unsafe"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// split marks a word of Index.tables as a directory. The rest is packed like a
// segment: the number of its first cell, and how many top bits of a hash choose a cell.
const split segment = 1 << 63

// directories holds those of all tables side by side, so that finding a segment
// in one costs a single load. A table's directory only ever doubles, so those
// that it has left behind are smaller in sum, and are not reused.
type directories struct {
	region *mem.Region
	cells  []atomic.Uint64
	used   int // guarded by the index's mutex
}

func newDirectories(size int) (directories, error) {
	region, err := mem.Reserve(size, os.Getpagesize())
	if err != nil {
		return directories{}, err
	}
	first := (*atomic.Uint64)(unsafe.Pointer(&region.Bytes()[0]))
	return directories{region: region, cells: unsafe.Slice(first, size/int(unsafe.Sizeof(*first)))}, nil
}

// cellOf returns the number of a directory's cell for a hash.
func (s segment) cellOf(hash uint32) int { return s.first() + int(uint64(hash)<<s.depth()>>32) }

func (x *Index) segmentOf(p op.Position) segment {
	s := segment(x.tables[p.Slot()%view.Slots].Load())
	if s&split != 0 {
		return segment(x.directories.cells[s.cellOf(p.Hash())].Load())
	}
	return s
}

// deepen gives a table a directory for segments of the given depth, unless there
// is no room for one. It leads to the same segments. The caller holds x.mu.
func (x *Index) deepen(slot view.Slot, depth uint) bool {
	d := &x.directories
	if table := segment(x.tables[slot].Load()); table&split != 0 && table.depth() >= depth {
		return true
	} else if 1<<depth > len(d.cells)-d.used {
		return false
	}
	for i := range 1 << depth {
		d.cells[d.used+i].Store(uint64(x.segmentOf(op.PositionOf(slot, uint32(i)<<(32-depth)))))
	}
	x.tables[slot].Store(uint64(split | newSegment(d.used, 0, depth)))
	d.used += 1 << depth
	return true
}

// publish makes s the segment of its positions. The caller holds x.mu.
func (x *Index) publish(s segment) {
	first := x.header(s).first
	table := segment(x.tables[first.Slot()].Load())
	if table&split == 0 {
		x.tables[first.Slot()].Store(uint64(s))
		return
	}
	for i := range 1 << (table.depth() - s.depth()) {
		x.directories.cells[table.cellOf(first.Hash())+i].Store(uint64(s))
	}
}
