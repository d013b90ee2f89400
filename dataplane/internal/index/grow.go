package index

import (
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Growth is how an attempt to make room ended.
type Growth uint8

// The outcomes of Grow and Presize.
const (
	// Grown also covers a segment that someone else replaced first.
	Grown Growth = iota
	// NeedsTidying means that the index is at its limit until Tidy has run.
	NeedsTidying
	Full
)

// roomy returns a size at which entries fill 64% of the cells, so that a
// segment grows by a quarter.
func roomy(entries int) int { return max(1, (entries*5+15)/16) }

// ample is for when memory is plentiful. Each growth copies every entry into
// fresh memory, so small segments double, and others grow by half.
func ample(entries int) int {
	if entries <= fullCells*MaxSegmentBuckets/8 {
		return max(1, entries/2)
	}
	return entries * 3 / 8
}

// snug fills 76%, for when memory is worth more than the time to grow often.
func snug(entries int) int { return max(1, (entries*5+18)/19) }

// Grow makes room in the segment where a cursor, now unlocked, found none.
func (x *Index) Grow(c *Cursor) Growth {
	if c.segment == noTable {
		return x.create(c.position, 1)
	}
	return x.rebuild(c.segment, plan{})
}

// Presize prepares for entries that will arrive in hash order, which would
// otherwise pile up at one end of a small segment. The arguments are those of
// the Extent that they come from.
func (x *Index) Presize(p op.Position, depth uint, entries int) Growth {
	// Dense enough to need no more memory than the index that they come from.
	size := min(max(1, (entries*5+17)/18), x.config.SegmentBuckets)
	for {
		var growth Growth
		switch s := x.segmentOf(p); {
		case s == noTable && depth == 0:
			growth = x.create(p, size)
		case s == noTable:
			growth = x.create(p, 1)
		case s.depth() < depth:
			growth = x.rebuild(s, plan{split: true})
		case s.depth() == depth && s.size() < size:
			growth = x.rebuild(s, plan{size: size})
		default:
			return Grown
		}
		if growth != Grown {
			return growth
		}
	}
}

func (x *Index) create(p op.Position, size int) Growth {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.segmentOf(p) != noTable {
		return Grown
	}
	s, growth := x.allocate(op.PositionOf(p.Slot(), 0), size, 0, false)
	if growth == Grown {
		x.fill(s, noTable)
		x.publish(s)
	}
	return growth
}

// plan says how to rebuild a segment. The zero plan sizes it by its entries.
type plan struct {
	size  int // the least size
	split bool
	// tidying keeps the segment from growing, and so may pass the limit for a moment.
	tidying bool
}

// rebuild replaces a segment by one or two new ones. It holds all the old
// segment's latches, which it takes in order, as LockAll does.
func (x *Index) rebuild(old segment, p plan) Growth {
	buckets := x.buckets[old.first():][:old.size()]
	// Taking a latch waits for its line, so ask for all of them first.
	var lines [MaxSegmentBuckets]mem.Line
	for i := range buckets {
		lines[i] = mem.LineOf(&buckets[i])
	}
	mem.PrefetchToWrite(lines[:len(buckets)])
	var words [MaxSegmentBuckets]uint32
	for i := range buckets {
		var ok bool
		if words[i], ok = buckets[i].lock(); !ok {
			return Grown // only the first can fail: a rebuild starts there
		}
	}
	made, growth := x.successors(old, p)
	var mark uint32
	if growth == Grown {
		for _, s := range made {
			if s != noTable {
				x.fill(s, old)
			}
		}
		x.mu.Lock()
		for _, s := range made {
			if s != noTable {
				x.publish(s)
			}
		}
		x.mu.Unlock()
		mark = retired
	}
	for i := range buckets {
		storeRelease(&buckets[i].latch, words[i]|mark)
	}
	if growth == Grown {
		x.free(old)
	}
	return growth
}

// successors allocates what replaces a locked segment.
func (x *Index) successors(old segment, p plan) (made [2]segment, growth Growth) {
	first, entries := x.header(old).first, x.header(old).entries()
	x.mu.Lock()
	sizeFor := roomy
	if x.arena.held > x.arena.limit*2/3 {
		sizeFor = snug
	} else if x.arena.plentiful() && !p.tidying {
		sizeFor = ample
	}
	x.mu.Unlock()
	sizes, depth := [2]int{max(sizeFor(entries), p.size)}, old.depth()
	if p.tidying {
		// Keep the size, unless that would at least halve it.
		if sizes[0] > old.size()/2 {
			sizes[0] = old.size()
		}
	} else if p.split || sizes[0] > x.config.SegmentBuckets {
		upper := 0
		for i := range old.size() {
			for _, hash := range x.buckets[old.first()+i].hashes {
				upper += int(hash << depth >> 31)
			}
		}
		sizes, depth = [2]int{sizeFor(entries - upper), sizeFor(upper)}, depth+1
	}
	x.mu.Lock()
	if depth > old.depth() && !x.deepen(first.Slot(), depth) {
		growth = Full
	}
	for i := 0; i < 2 && sizes[i] > 0 && growth == Grown; i++ {
		size := min(sizes[i], x.config.SegmentBuckets)
		made[i], growth = x.allocate(first+op.Position(i)*old.span()/2, size, depth, p.tidying)
	}
	x.mu.Unlock()
	if growth != Grown && made[0] != noTable {
		x.free(made[0])
	}
	return made, growth
}

// fill gives a new segment its stamps, and its share of a locked segment's entries.
func (x *Index) fill(s, old segment) {
	buckets := x.buckets[s.first():][:s.size()]
	word := uint32(x.config.Stamp()) << stampShift
	for i := range buckets {
		buckets[i].latch = word
	}
	var used [MaxSegmentBuckets]uint8
	var entries, keys int
	first, span := x.header(s).first, s.span()
	for i := range old.size() {
		from := &x.buckets[old.first()+i]
		for cell, hash := range &from.hashes {
			p := op.PositionOf(first.Slot(), hash)
			if hash == 0 || p-first >= span {
				continue
			}
			home := s.home(hash)
			at, distance := home, 0
			for ; used[at] == cells; distance++ {
				if at++; at == len(buckets) {
					at = 0
				}
			}
			buckets[at].hashes[used[at]], buckets[at].entries[used[at]] = hash, from.entries[cell]
			used[at]++
			if distance > 0 && distance > reachOf(buckets[home].latch) {
				buckets[home].latch = withReach(word, distance)
			}
			if entries++; Entry(from.entries[cell]).Chained() {
				keys += x.Keys(&Cursor{position: p, holder: from, cell: uint32(cell)})
			} else {
				keys++
			}
		}
	}
	x.header(s).count(entries, keys)
}
