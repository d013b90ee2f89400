package hlog

import (
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// cache keeps blocks of the shared tier's pages in sparse segment files.
//
// Pages never change, and each block's checksum includes its address. So the
// cache needs no record of what it holds, and no syncs: whatever fails to read
// or to verify is a miss, and whatever fails to be written is not cached.
type cache struct {
	files *segments
	limit int64

	mu    sync.Mutex
	held  map[Address]*usage
	bytes int64
	uses  uint64
	// Until yieldsUntil, the limit is yielded.
	yielded     int64
	yieldsUntil time.Time
}

// yieldTime is long enough for whoever needed the disk to try again, and to take it.
const yieldTime = time.Minute

type usage struct {
	// bytes errs on the high side: it counts a block again that is written again.
	bytes int64
	last  uint64
}

func openCache(dir vfs.Dir, g Geometry, limit int64) (*cache, error) {
	c := &cache{files: newSegments(dir, g), limit: limit, held: map[Address]*usage{}}
	numbers, err := series.List(dir)
	for _, number := range numbers {
		u := &usage{}
		if file, err := c.files.file(Address(number)); err == nil {
			u.bytes, _ = file.Size()
		}
		c.held[Address(number)], c.bytes = u, c.bytes+u.bytes
	}
	c.shrinkTo(limit)
	return c, err
}

// read is segments.readBlocks, and reports whether that was a hit.
func (c *cache) read(page Address, block int, buffer []byte) (flags uint16, hit bool) {
	c.mu.Lock()
	u := c.held[c.files.startOf(page)]
	if u != nil {
		c.uses++
		u.last = c.uses
	}
	c.mu.Unlock()
	if u == nil {
		return 0, false
	}
	flags, err := c.files.readBlocks(page, block, buffer)
	return flags, err == nil
}

// write keeps encoded blocks, which start at a page's given block.
func (c *cache) write(page Address, block int, blocks []byte) {
	if file := c.admit(c.files.startOf(page), int64(len(blocks))); file != nil {
		if _, err := file.WriteAt(blocks, c.files.fileOffset(page, block)); err != nil {
			// Most likely the disk is full, so leave some of it to others.
			c.mu.Lock()
			defer c.mu.Unlock()
			c.shrinkTo(c.bytes - int64(len(blocks)) - 1)
		}
	}
}

// admit makes room for size bytes in a segment, and returns its file, or nil.
func (c *cache) admit(start Address, size int64) *segment {
	c.mu.Lock()
	defer c.mu.Unlock()
	more := size
	if u := c.held[start]; u != nil {
		more = max(min(size, c.files.pageBytes()*int64(c.files.SegmentPages)-u.bytes), 0)
	}
	limit := c.limit
	if time.Now().Before(c.yieldsUntil) {
		limit = c.yielded
	}
	if more > limit {
		return nil
	}
	c.shrinkTo(limit - more)
	u, open := c.held[start], c.files.dir.Open
	if u == nil && more < size {
		return nil // The segment itself had to go, and there may be no room to begin it anew.
	} else if u == nil {
		u, open = &usage{}, c.files.dir.Create
		c.held[start] = u
	}
	c.uses++
	u.bytes, u.last, c.bytes = u.bytes+more, c.uses, c.bytes+more
	c.files.mu.Lock()
	file, err := c.files.load(start, open)
	c.files.mu.Unlock()
	if err != nil {
		c.evict(start)
	}
	return file
}

// yield halves the cache, and keeps it from growing back for a while.
func (c *cache) yield() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.yielded, c.yieldsUntil = c.bytes/2, time.Now().Add(yieldTime)
	c.shrinkTo(c.yielded)
}

// shrinkTo evicts the segments that were used longest ago.
func (c *cache) shrinkTo(limit int64) {
	for c.bytes > limit && len(c.held) > 0 {
		var oldest Address
		for start, u := range c.held {
			if other := c.held[oldest]; other == nil || u.last < other.last || u.last == other.last && start < oldest {
				oldest = start
			}
		}
		c.evict(oldest)
	}
}

func (c *cache) evict(start Address) {
	_ = c.files.remove(start) // If it stays, the next start counts it.
	c.bytes -= c.held[start].bytes
	delete(c.held, start)
}

// keep evicts the segments that hold nothing that is needed.
func (c *cache) keep(needed func(Extent) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for start := range c.held {
		if !needed(Extent{start, start + Address(c.files.SegmentSize())}) {
			c.evict(start)
		}
	}
}

func (c *cache) size() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.bytes
}
