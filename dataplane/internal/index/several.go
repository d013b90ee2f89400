package index

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/mem"
)

// LockAll takes the latches of several aimed cursors, which it sorts. They are
// taken in the order of their addresses, as a rebuild takes a segment's, so none
// waits in a circle. Cursors may share a latch: each is used between Enter and Leave.
func (x *Index) LockAll(cursors []*Cursor) {
	for {
		slices.SortFunc(cursors, func(a, b *Cursor) int { return cmp.Compare(mem.LineOf(a.home), mem.LineOf(b.home)) })
		held := 0
		for ; held < len(cursors); held++ {
			if first(cursors, held) {
				if _, ok := cursors[held].home.lock(); !ok {
					break
				}
			}
		}
		// A slot without a table has no latch. It counts as empty if it still is, now that the others are held.
		appeared := func(c *Cursor) bool { return c.home == nil && x.segmentOf(c.position) != noTable }
		if held == len(cursors) && !slices.ContainsFunc(cursors, appeared) {
			return
		}
		UnlockAll(cursors[:held])
		for _, c := range cursors {
			x.Aim(c, c.position)
		}
	}
}

// first reports whether a cursor is the first of those that have its latch.
func first(cursors []*Cursor, i int) bool {
	return cursors[i].home != nil && (i == 0 || cursors[i].home != cursors[i-1].home)
}

// UnlockAll releases what LockAll took.
func UnlockAll(cursors []*Cursor) {
	for i, c := range cursors {
		if first(cursors, i) {
			storeRelease(&c.home.latch, atomic.LoadUint32(&c.home.latch)&^locked)
		}
	}
}

// Enter makes one of LockAll's cursors as Lock would leave it, and returns its entry.
func (x *Index) Enter(c *Cursor) Entry {
	if c.holder = nil; c.home != nil {
		c.word = atomic.LoadUint32(&c.home.latch) &^ locked
		x.locate(c)
	}
	return c.Entry()
}

// Leave passes what was changed through a cursor on to those that share its latch.
func (c *Cursor) Leave() {
	if c.home != nil {
		storeRelease(&c.home.latch, c.word|locked)
	}
}
