package index

import (
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Walk visits, in order, the entries from position from up to to that share
// from's home bucket, holding its latch. It returns where to go on: the start
// of the next home, or the entry for which visit returned false.
func (x *Index) Walk(from, to op.Position, c *Cursor, visit func(*Cursor) bool) op.Position {
	x.Aim(c, max(from, op.PositionOf(from.Slot(), 1)))
	x.Lock(c)
	if c.home == nil {
		return min(op.PositionOf(from.Slot()+1, 0), to)
	}
	defer c.Unlock()
	s := c.segment
	home := s.home(c.position.Hash())
	end := min(homeStart(s, from, home+1), to)

	type place struct {
		position op.Position
		holder   *bucket
		cell     uint32
	}
	var few [4 * cells]place
	places := few[:0]
	for at, left := home, reachOf(c.word); left >= 0; left-- {
		b := &x.buckets[s.first()+at]
		for cell := range uint32(cells) {
			hash := atomic.LoadUint32(&b.hashes[cell])
			if p := op.PositionOf(from.Slot(), hash); hash != 0 && p-from < end-from {
				i := len(places)
				for places = append(places, place{}); i > 0 && places[i-1].position > p; i-- {
					places[i] = places[i-1]
				}
				places[i] = place{p, b, cell}
			}
		}
		if at++; at == s.size() {
			at = 0
		}
	}
	for _, p := range places {
		if c.position, c.holder, c.cell = p.position, p.holder, p.cell; !visit(c) {
			return p.position
		}
	}
	return end
}

// AppendAhead adds, as a hint for prefetching, the entries that lie in some
// buckets from p's home on. It returns the position that follows those homes.
func (x *Index) AppendAhead(entries []Entry, p op.Position, buckets int) ([]Entry, op.Position) {
	s := x.segmentOf(p)
	if s == noTable {
		return entries, p
	}
	home := s.home(p.Hash())
	end := min(home+buckets, s.size())
	for at := home; at < end; at++ {
		for i := range cells {
			if e := Entry(atomic.LoadUint64(&x.buckets[s.first()+at].entries[i])); e != 0 {
				entries = append(entries, e)
			}
		}
	}
	return entries, homeStart(s, p, end)
}
