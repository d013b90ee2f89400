// Package index maps positions (a slot and a 32-bit hash) to log addresses.
//
// Each slot has its own table. A table is one segment of buckets, which grows
// by a quarter at a time, or faster while memory is plentiful. Past a size limit it splits by the top bits of the
// hash, under a directory, so that no growth step is large even if one slot
// holds every key. Within a segment, homes are in hash order.
//
// An entry lies in its home bucket or, if that was full, in a later one. The
// home's latch guards the entry wherever it lies, and the records of its chain.
// Free cells are claimed by compare-and-swap, since several homes may want one.
//
// Callers must be inside an epoch: replaced segments are freed over a cut.
package index

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	cells = 5
	// fullCells per bucket is the load at which a segment grows. Each latch
	// admits one insert at a time, so the last cell absorbs any race.
	fullCells = cells - 1
	// MaxSegmentBuckets is what a latch word's reach can span.
	MaxSegmentBuckets = 256
	// BytesPerEntry is an upper estimate, with free cells and unused memory.
	BytesPerEntry = 24
)

// bucket is one cache line. A hash of zero marks a free cell.
type bucket struct {
	latch   uint32
	hashes  [cells]uint32
	entries [cells]uint64
}

// header takes the cache line before a segment's buckets.
type header struct {
	// counts has the keys above the entries, so that an insert changes both at once.
	counts atomic.Int64
	first  op.Position
	self   segment
	_      [40]byte
}

const entryCountBits = 16

func (h *header) entries() int { return int(h.counts.Load() & (1<<entryCountBits - 1)) }
func (h *header) keys() int    { return int(h.counts.Load() >> entryCountBits) }

func (h *header) count(entries, keys int) { h.counts.Add(int64(keys)<<entryCountBits + int64(entries)) }

const (
	_ = uint(unsafe.Sizeof(bucket{})-mem.LineSize) + uint(mem.LineSize-unsafe.Sizeof(bucket{}))
	_ = uint(unsafe.Sizeof(header{})-mem.LineSize) + uint(mem.LineSize-unsafe.Sizeof(header{}))
)

// segment packs, from its lowest bit, the number of its first bucket (40), its
// size in buckets (16), and its depth: how many top bits its hashes share.
type segment uint64

// noTable stands in Index.tables for a slot without a segment.
const noTable segment = 0

func newSegment(first, size int, depth uint) segment {
	return segment(first) | segment(size)<<40 | segment(depth)<<56
}

func (s segment) first() int  { return int(s & (1<<40 - 1)) }
func (s segment) size() int   { return int(uint16(s >> 40)) }
func (s segment) depth() uint { return uint(s>>56) & 31 }

// span returns how many hashes the segment covers.
func (s segment) span() op.Position { return 1 << (32 - s.depth()) }

func (s segment) home(hash uint32) int { return int(uint64(hash<<s.depth()) * uint64(s.size()) >> 32) }

// Config is what an index needs.
type Config struct {
	// FrameSize is the unit in which memory is taken and given back.
	FrameSize int
	// SegmentBuckets is the size at which a segment splits.
	SegmentBuckets int
	Epochs         *epoch.Table
	Budget         *mem.Budget
	// Stamp returns a stamp that is no older than any in use. New buckets get it.
	Stamp func() Stamp
}

// Index is the tables of all slots.
type Index struct {
	config  Config
	buckets []bucket
	// tables has each slot's segment, or its directory.
	tables      [view.Slots]atomic.Uint64
	directories directories

	// Untidy rings when Tidy has work.
	Untidy wake.Bell

	mu    sync.Mutex
	arena arena
	// crowds has the key counts that an entry's flags can't hold: three and up.
	crowds map[op.Position]int
}

// New returns an empty index that grows up to limit bytes.
func New(config Config, limit int64) (*Index, error) {
	size := (int(config.Budget.Total())/config.FrameSize*2 + 16) * config.FrameSize
	region, err := mem.Reserve(size, config.FrameSize)
	if err != nil {
		return nil, err
	}
	directories, err := newDirectories(size)
	if err != nil {
		region.Close()
		return nil, err
	}
	return &Index{
		config:      config,
		directories: directories,
		buckets:     unsafe.Slice((*bucket)(unsafe.Pointer(&region.Bytes()[0])), size/mem.LineSize),
		Untidy:      wake.NewBell(),
		arena:       newArena(region, config.FrameSize, limit),
		crowds:      map[op.Position]int{},
	}, nil
}

// Close frees the index's memory.
func (x *Index) Close() {
	x.arena.region.Close()
	x.directories.region.Close()
}

func (x *Index) header(s segment) *header { return (*header)(unsafe.Pointer(&x.buckets[s.first()-1])) }

// Extent describes the segment that covers a position.
type Extent struct {
	// End is the position after the segment.
	End           op.Position
	Depth         uint
	Entries, Keys int
}

// ExtentAt describes the segment that covers p. A slot without a table counts
// as one empty segment.
func (x *Index) ExtentAt(p op.Position) Extent {
	s := x.segmentOf(p)
	e := Extent{End: p&^(s.span()-1) + s.span(), Depth: s.depth()}
	if s != noTable {
		e.Entries, e.Keys = x.header(s).entries(), x.header(s).keys()
	}
	return e
}

// Count counts the keys at the positions of whole slots.
func (x *Index) Count(from, to op.Position) int64 {
	var keys int64
	for from < to {
		extent := x.ExtentAt(from)
		keys, from = keys+int64(extent.Keys), extent.End
	}
	return keys
}

// NextExpiring returns a position from p on, and at most the end of p's
// segment, such that no entry in between had a deadline. It takes no latch.
func (x *Index) NextExpiring(p op.Position) op.Position {
	s := x.segmentOf(p)
	for at := s.home(p.Hash()); at < s.size(); at++ {
		reach := reachOf(atomic.LoadUint32(&x.buckets[s.first()+at].latch))
		for step := range reach + 1 {
			b := &x.buckets[s.first()+(at+step)%s.size()]
			for i := range b.entries {
				if Entry(atomic.LoadUint64(&b.entries[i])).Expires() {
					return max(p, homeStart(s, p, at))
				}
			}
		}
	}
	return p&^(s.span()-1) + s.span()
}

// homeStart returns the first position with the given home in p's segment s.
func homeStart(s segment, p op.Position, home int) op.Position {
	size := op.Position(s.size())
	return p&^(s.span()-1) + (op.Position(home)*s.span()+size-1)/size
}
