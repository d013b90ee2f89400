package hlog

import (
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestACacheCountsAllThatItWritesEvenIfItMustEvictThatSegment(t *testing.T) {
	const segment = 3 * blockSize
	dir, first, second := memfs.New(), Start(1), Start(1)+testPage
	c, err := openCache(dir, Geometry{PageSize: testPage, SegmentPages: 1}, segment+blockSize)
	must(t, err)
	c.write(first, 0, make([]byte, 2*blockSize))
	c.write(second, 0, make([]byte, 2*blockSize))
	// This adds one block to the segment that was used longest ago.
	c.write(first, 0, make([]byte, segment))
	if used := dir.Used(); used > c.bytes || c.bytes > c.limit {
		t.Errorf("the files take %d bytes, and count for %d of %d", used, c.bytes, c.limit)
	}
}

func TestACacheThatYieldsHalvesAndDoesNotGrowBack(t *testing.T) {
	const segments, size = 8, 2 * blockSize
	dir := memfs.New()
	c, err := openCache(dir, Geometry{PageSize: testPage, SegmentPages: 1}, segments*size)
	must(t, err)
	page := Start(1)
	fill := func() int64 {
		for range segments {
			c.write(page, 0, make([]byte, size))
			page += testPage
		}
		return dir.Used()
	}
	full := fill()
	c.yield()
	if yielded, refilled := dir.Used(), fill(); full != segments*size || yielded != full/2 || refilled != yielded {
		t.Errorf("it takes %d bytes, %d after it has yielded, and %d after more writes", full, yielded, refilled)
	}
	c.yieldsUntil = c.yieldsUntil.Add(-yieldTime)
	if later := fill(); later != full {
		t.Errorf("later it takes %d bytes of %d", later, full)
	}
}
