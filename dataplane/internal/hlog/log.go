// Package hlog is the hybrid log: one address space that spans memory and disk,
// or the shared tier in place of the disk. It reads other logs there too.
//
//	begin            head             flushed        read-only           tail
//	  |  disk only    |  disk and memory |  being written |    mutable     |
//
// Each boundary only rises, in whole pages, and never cuts through an
// allocation. A new read-only or head boundary takes effect over an epoch cut:
// pages are written once no worker can still change them, and their memory is
// released once no worker can still read them.
//
// Memory is a ring of address space, so finding an address costs one mask and
// an allocation is contiguous however large it is. The log does not know what
// its bytes mean.
package hlog

import (
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/epoch"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// maxRunPages bounds how many pages in a row are joined by allocations that
// span them, and so how far a boundary may have to jump.
const maxRunPages = 4

// Config is what a log needs.
type Config struct {
	Geometry
	// Dir holds the log's own pages, unless it is nil. Shared holds all others,
	// and Uploads is how many of the log's own it is sent at once.
	Dir     vfs.Dir
	Shared  *Shared
	Uploads int

	Epochs *epoch.Table
	Budget *mem.Budget
	Pool   *mem.Pool
	// Room gets a broadcast when an allocation that failed may succeed.
	Room *wake.Signal
}

// Log is a hybrid log.
type Log struct {
	// Reader is for single records, and Scanner for whole pages, whose reads are counted apart.
	Reader
	Scanner Reader

	config Config
	region *mem.Region
	ring   []byte
	mask   Address
	id     view.LogID
	files  *segments // nil if the log is in the shared tier

	begin, head, flushed, readOnly atomic.Uint64

	mu       sync.Mutex
	tail     Address
	released Address // memory below is free; trails head by an epoch
	wanted   int     // the largest allocation that is waiting for room
	run      []uint8 // by page of the ring: how many pages back its run starts
}

// Open opens the log whose durable extent is given, and drops whatever lies
// outside it. Nothing durable names an address above the extent, so the tail
// can go on from there.
func Open(config Config, extent Extent) (_ *Log, err error) {
	size := 2 << bits.Len(uint(config.Budget.Total()))
	region, err := mem.Reserve(size, config.PageSize)
	if err != nil {
		return nil, err
	}
	l := &Log{
		config: config, region: region, ring: region.Bytes(), mask: Address(size - 1), id: extent.End.Log(),
		tail: extent.End, released: extent.End, run: make([]uint8, size/config.PageSize),
	}
	l.log, l.Scanner.log = l, l
	if config.Dir != nil {
		if l.files, err = openSegments(config.Dir, config.Geometry, extent); err != nil {
			region.Close()
			return nil, err
		}
	}
	l.begin.Store(uint64(extent.Begin))
	for _, boundary := range []*atomic.Uint64{&l.head, &l.flushed, &l.readOnly} {
		boundary.Store(uint64(extent.End))
	}
	return l, nil
}

// Close frees the log's memory and closes its files. It writes nothing.
func (l *Log) Close() {
	if l.files != nil {
		l.files.close()
	}
	l.region.Close()
}

// Memory is one worker's view of the log's memory. It holds from when the
// worker entered its epoch until it leaves.
type Memory struct {
	Head, Flushed, ReadOnly Address

	ring []byte
	mask Address
}

// Memory returns the boundaries, in their order: Head ≤ Flushed ≤ ReadOnly.
func (l *Log) Memory() Memory {
	return Memory{Address(l.head.Load()), Address(l.flushed.Load()), Address(l.readOnly.Load()), l.ring, l.mask}
}

// Holds reports whether a is in memory.
func (m *Memory) Holds(a Address) bool { return a-m.Head <= m.mask }

// Unflushed reports whether a is in memory and nowhere else.
func (m *Memory) Unflushed(a Address) bool { return a-m.Flushed <= m.mask }

// Mutable reports whether a may be changed in place.
func (m *Memory) Mutable(a Address) bool { return a-m.ReadOnly <= m.mask }

// At returns the memory from a on, which the log must hold.
func (m *Memory) At(a Address) []byte { return m.ring[a&m.mask:] }

// Line returns the cache line of a, for any address.
func (m *Memory) Line(a Address) mem.Line { return mem.LineOf(&m.ring[a&m.mask]) }

// Extent returns what is on disk now.
func (l *Log) Extent() Extent { return Extent{Address(l.begin.Load()), Address(l.flushed.Load())} }

// Resident returns the bytes of memory in use.
func (l *Log) Resident() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int64(l.pageUp(l.tail) - l.released)
}

// Exhausted reports whether the log has used up its addresses.
func (l *Log) Exhausted() bool {
	return Address(l.flushed.Load()).Offset()+view.Offset(len(l.ring)) > maxOffset
}

// MaxAllocation returns the most that Allocate can ever grant.
func (l *Log) MaxAllocation() int { return len(l.ring) / 4 }

// Allocate returns size bytes of zeros at the tail. It fails if memory is
// short; the caller then leaves its epoch, and tries again after Room.
func (l *Log) Allocate(size int) (Address, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	start := l.place(size)
	end := start + Address(size)
	share := l.share()
	room := share
	// Small allocations would take each page as it is freed, and starve a large one.
	if l.wanted > l.config.PageSize && size <= l.config.PageSize {
		room -= int64(l.wanted)
	}
	// What is larger than the share gets in once the log has all but emptied itself.
	if int64(l.pageUp(end)-l.released) > room && int(l.tail-l.released) > l.config.Floor()/2 {
		l.wanted = max(l.wanted, int(end-l.tail))
		l.config.Budget.Shrunk.Ring()
		return 0, false
	}
	for page := l.pageUp(start + 1); page < end; page += Address(l.config.PageSize) {
		*l.runAt(page) = min(*l.runAt(page - 1)+1, maxRunPages)
	}
	if l.pageUp(end) != l.pageUp(l.tail) && int64(end-l.released)+2*l.headroom(share) > share {
		l.config.Budget.Shrunk.Ring()
	}
	l.tail = end
	return start, true
}

// place picks where an allocation starts: at the tail, unless it would cross
// the end of the ring, or needlessly join two pages.
func (l *Log) place(size int) Address {
	start := l.tail
	if start+Address(size) > l.pageUp(start+1) && (size <= l.config.PageSize/8 || *l.runAt(start) == maxRunPages) {
		start = l.pageUp(start)
	}
	if start&l.mask+Address(size) > l.mask+1 {
		start = start&^l.mask + l.mask + 1
	}
	return start
}

func (l *Log) share() int64 { return max(l.config.Budget.LogShare(), int64(l.config.Floor())) }

// headroom is how much is kept free, and as much again kept flushed, so that
// neither writers nor a shrinking share have to wait for the disk.
func (l *Log) headroom(share int64) int64 {
	page := int64(l.config.PageSize)
	return min(max(share/16, page), 16*page)
}

func (l *Log) pageUp(a Address) Address {
	page := Address(l.config.PageSize)
	return (a + page - 1) &^ (page - 1)
}

func (l *Log) runAt(a Address) *uint8 { return &l.run[int(a&l.mask)/l.config.PageSize] }

// Truncate gives up the addresses below begin, and deletes the files that lie
// wholly there. Recovery must no longer be able to need them. Pages in the
// shared tier stay, since other nodes may need those.
func (l *Log) Truncate(begin Address) error {
	if l.begin.Store(uint64(begin)); l.files == nil {
		return nil
	}
	return l.files.removeBelow(begin)
}
