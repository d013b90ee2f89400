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

// AppendAhead adds, as a hint for prefetching, the entries that lie in the buckets
// from p's home on, for as long as they surely fit. It returns the position that
// follows those homes.
func (x *Index) AppendAhead(entries []Entry, p op.Position) ([]Entry, op.Position) {
	s := x.segmentOf(p)
	if s == noTable {
		return entries, p
	}
	at, n, room := s.home(p.Hash()), len(entries), entries[:cap(entries)]
	for ; at < s.size() && n+cells <= len(room); at++ {
		b := &x.buckets[s.first()+at]
		for i := range cells {
			// Which cells are free can't be predicted.
			room[n] = Entry(atomic.LoadUint64(&b.entries[i]))
			n += int(bit(room[n] != 0))
		}
	}
	return room[:n], homeStart(s, p, at)
}
