package index

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// The latch word, from its lowest bit: locked, retired (the segment was
// replaced), reach (8 bits: how far from home its entries may lie), stamp (22).
const (
	locked     = 1
	retired    = 2
	reachShift = 2
	reachMask  = MaxSegmentBuckets - 1
	stampShift = 10
	// StampMask selects the bits of a stamp that a bucket keeps.
	StampMask = 1<<(32-stampShift) - 1
)

// Stamp is a number that writers leave on a bucket, to order their changes.
type Stamp uint32

func reachOf(word uint32) int { return int(word >> reachShift & reachMask) }

// Cursor leads to one position's entry, in steps, so that the cache misses of
// many cursors can overlap: Aim, then Peek, then Lock.
type Cursor struct {
	position op.Position
	segment  segment
	home     *bucket // nil if the slot has no table
	// These hold while the cursor is locked.
	word   uint32
	cell   uint32
	holder *bucket // of the entry, or nil if there is none
}

// Position returns the position that the cursor leads to.
func (c *Cursor) Position() op.Position { return c.position }

// Aim points c at p, whose hash must not be zero, and returns the line to prefetch.
func (x *Index) Aim(c *Cursor, p op.Position) mem.Line {
	c.position, c.segment = p, x.segmentOf(p)
	return x.findHome(c)
}

// AimAll aims a cursor at each position, and fills in its line. The lookups have
// a short loop of their own, so that many of their cache misses overlap.
func (x *Index) AimAll(cursors []Cursor, positions []op.Position, lines []mem.Line) {
	cursors, lines = cursors[:len(positions)], lines[:len(positions)]
	for i, p := range positions {
		cursors[i].position, cursors[i].segment = p, x.segmentOf(p)
	}
	for i := range cursors {
		lines[i] = x.findHome(&cursors[i])
	}
}

func (x *Index) findHome(c *Cursor) mem.Line {
	if c.home = nil; c.segment != noTable {
		c.home = &x.buckets[c.segment.first()+c.segment.home(c.position.Hash())]
	}
	return mem.LineOf(c.home)
}

// Peek returns the entry if it lies in its home bucket, without a latch, as a
// hint. If it does not, AppendFar says which lines to prefetch.
func (c *Cursor) Peek() Entry {
	if c.home != nil {
		if cell := c.home.find(c.position.Hash()); cell < cells {
			return Entry(atomic.LoadUint64(&c.home.entries[cell]))
		}
	}
	return 0
}

// AppendFar adds the first few lines beyond its home where the entry may lie.
func (c *Cursor) AppendFar(lines []mem.Line) []mem.Line {
	if c.home != nil {
		for step := range min(reachOf(atomic.LoadUint32(&c.home.latch)), maxFarLines) {
			lines = append(lines, mem.LineOf(c.home)+mem.Line(step+1)*mem.LineSize)
		}
	}
	return lines
}

// maxFarLines is the most that AppendFar adds.
const maxFarLines = 4

// AppendForInsert adds the lines that a new entry is likely to touch beside its home.
func (x *Index) AppendForInsert(lines []mem.Line, c *Cursor) []mem.Line {
	if c.home == nil {
		return lines
	}
	return append(lines, mem.LineOf(c.home)+mem.LineSize, mem.LineOf(x.header(c.segment)))
}

// PeekFar is Peek for an entry that was not in its home bucket.
func (x *Index) PeekFar(c *Cursor) Entry {
	if c.home == nil {
		return 0
	}
	if b, cell := x.findFar(c, atomic.LoadUint32(&c.home.latch)); b != nil {
		return Entry(atomic.LoadUint64(&b.entries[cell]))
	}
	return 0
}

// find returns the cell that holds hash, or cells. It has no branches, since
// which cell matches can't be predicted. Other homes may be claiming cells
// meanwhile, but never for this hash.
func (b *bucket) find(hash uint32) uint32 {
	h := &b.hashes
	matches := bit(h[0] == hash) | bit(h[1] == hash)<<1 | bit(h[2] == hash)<<2 | bit(h[3] == hash)<<3 | bit(h[4] == hash)<<4
	return uint32(bits.TrailingZeros32(matches | 1<<cells))
}

func bit(set bool) uint32 {
	if set {
		return 1
	}
	return 0
}

func (x *Index) findFar(c *Cursor, word uint32) (*bucket, uint32) {
	s, hash := c.segment, c.position.Hash()
	at := s.home(hash)
	for range reachOf(word) {
		if at++; at == s.size() {
			at = 0
		}
		b := &x.buckets[s.first()+at]
		if cell := b.find(hash); cell < cells {
			return b, cell
		}
	}
	return nil, 0
}

// Lock takes the latch of an aimed cursor and returns its entry. If the slot
// has no table there is no latch to take, no entry and no room.
func (x *Index) Lock(c *Cursor) Entry {
	if b := c.home; b != nil {
		c.word = atomic.LoadUint32(&b.latch) &^ (locked | retired)
		if atomic.CompareAndSwapUint32(&b.latch, c.word, c.word|locked) {
			if c.cell = b.find(c.position.Hash()); c.cell < cells {
				c.holder = b
				return Entry(b.entries[c.cell])
			}
			c.holder, c.cell = x.findFar(c, c.word)
			return c.Entry()
		}
	}
	return x.lockSlowly(c)
}

func (x *Index) lockSlowly(c *Cursor) Entry {
	c.holder = nil
	for ok := false; !ok; c.word, ok = c.home.lock() {
		if x.Aim(c, c.position); c.home == nil {
			return 0
		}
	}
	x.locate(c)
	return c.Entry()
}

func (x *Index) locate(c *Cursor) {
	if c.cell = c.home.find(c.position.Hash()); c.cell < cells {
		c.holder = c.home
	} else {
		c.holder, c.cell = x.findFar(c, c.word)
	}
}

// lock waits for the latch, and fails if the bucket is retired.
func (b *bucket) lock() (word uint32, ok bool) {
	for tries := 0; ; tries++ {
		word = atomic.LoadUint32(&b.latch)
		switch {
		case word&retired != 0:
			return 0, false
		case word&locked == 0 && atomic.CompareAndSwapUint32(&b.latch, word, word|locked):
			return word, true
		case tries > 2100:
			// The holder's thread is not running, and may need this core.
			time.Sleep(10 * time.Microsecond)
		case tries > 2000:
			runtime.Gosched()
		}
	}
}

// Unlock releases the latch.
func (c *Cursor) Unlock() {
	if c.home != nil {
		storeRelease(&c.home.latch, c.word)
	}
}

// Entry returns the locked entry.
func (c *Cursor) Entry() Entry {
	if c.holder == nil {
		return 0
	}
	return Entry(c.holder.entries[c.cell])
}

// Stamp returns the locked bucket's stamp.
func (c *Cursor) Stamp() Stamp { return Stamp(c.word >> stampShift) }

// SetStamp replaces the locked bucket's stamp.
func (c *Cursor) SetStamp(s Stamp) { c.word = c.word&(1<<stampShift-1) | uint32(s)<<stampShift }

// Keys returns the number of keys in the locked entry's chain.
func (x *Index) Keys(c *Cursor) int {
	e := c.Entry()
	if !e.Crowded() {
		return e.Keys()
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	return max(x.crowds[c.position], e.Keys())
}

// HasRoom reports whether Put can be called. If not, Unlock and Grow.
func (x *Index) HasRoom(c *Cursor) bool {
	return c.holder != nil || c.home != nil && x.header(c.segment).entries() < fullCells*c.segment.size()
}

// Put sets the locked entry, whose chain has the given number of keys, or
// removes it if e is zero.
func (x *Index) Put(c *Cursor, e Entry, keys int) {
	if c.holder == nil && e == 0 {
		return
	}
	before, counts := x.Keys(c), x.header(c.segment)
	if keys != before && max(keys, before) >= crowded {
		x.noteCrowd(c.position, keys)
	}
	// The count of entries is never below the cells in use, or claim might find none.
	if c.holder == nil {
		counts.count(1, keys)
		x.claim(c)
	} else if keys != before {
		counts.count(0, keys-before)
	}
	c.holder.entries[c.cell] = uint64(e)
	if e == 0 {
		atomic.StoreUint32(&c.holder.hashes[c.cell], 0)
		counts.count(-1, 0)
		c.holder = nil
		x.shortenReach(c)
	}
}

func (x *Index) noteCrowd(p op.Position, keys int) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if keys >= crowded {
		x.crowds[p] = keys
	} else {
		delete(x.crowds, p)
	}
}

// claim takes the nearest free cell. There always is one; see fullCells.
func (x *Index) claim(c *Cursor) {
	s, hash := c.segment, c.position.Hash()
	for distance, at := 0, s.home(hash); ; {
		b := &x.buckets[s.first()+at]
		if cell := b.find(0); cell < cells {
			if atomic.CompareAndSwapUint32(&b.hashes[cell], 0, hash) {
				c.holder, c.cell = b, cell
				c.word = withReach(c.word, max(distance, reachOf(c.word)))
				return
			}
			continue
		}
		distance, at = (distance+1)%s.size(), (at+1)%s.size()
	}
}

// shortenReach keeps lookups short in a table whose keys come and go.
func (x *Index) shortenReach(c *Cursor) {
	s := c.segment
	home := s.home(c.position.Hash())
	for reach := reachOf(c.word); reach > 0; reach-- {
		b := &x.buckets[s.first()+(home+reach)%s.size()]
		for i := range b.hashes {
			if hash := atomic.LoadUint32(&b.hashes[i]); hash != 0 && s.home(hash) == home {
				return
			}
		}
		c.word = withReach(c.word, reach-1)
	}
}

func withReach(word uint32, reach int) uint32 {
	return word&^(reachMask<<reachShift) | uint32(reach)<<reachShift
}
