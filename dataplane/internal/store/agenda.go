package store

import (
	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// A stretch is 16 adjacent slots.
	stretchShift = 32 + 4
	stretches    = view.Slots >> (stretchShift - 32)
	// An agenda line is a Word item itself, or else zero and where the item lies.
	lineSize = item.WordSize
)

// agenda is the items of one commit that need redoing, sorted by stretch and
// otherwise in their order. Recovery lays records out by position, so redo then
// moves through memory instead of jumping about in it, and goroutines can share
// the work by stretch.
type agenda struct {
	runs  []journal.Run
	lines []byte // pooled
	// starts has each stretch's offset in lines, and then their end.
	starts [stretches + 1]int32
}

// sorter is the state of filling an agenda.
type sorter struct {
	ranges []checkpoint.Range
	// places has, for each stretch, itself if it is wanted, unwanted if not, and
	// mixed if a range starts or ends within it. Sorting looks that up instead
	// of branching on it, which can't be predicted.
	places [stretches]uint16
	// next counts bytes in the first pass, and has each place's offset in the second.
	next [unwanted + 1]int32
}

const (
	unwanted = stretches + iota
	mixed
)

// fill sorts the items of runs that lie in ranges.
func (a *agenda) fill(runs []journal.Run, ranges []checkpoint.Range, pool *mem.Pool) error {
	s := newSorter(ranges)
	var it item.Item
	for _, run := range runs {
		for b := s.countWords(run.Items); len(b) > 0; b = s.countWords(b) {
			var err error
			if b, err = item.Parse(b, &it); err != nil {
				return err
			}
			s.next[s.placeOf(lastPosition(&it))] += lineSize
		}
	}
	for i := range stretches {
		a.starts[i+1] = a.starts[i] + s.next[i]
	}
	// What is unwanted all goes to one spare line.
	a.runs, a.lines, s.next = runs, pool.Grow(a.lines[:0], int(a.starts[stretches])+lineSize), a.starts
	lines := a.lines[:cap(a.lines)]
	for i, run := range runs {
		for b := s.moveWords(lines, run.Items); len(b) > 0; b = s.moveWords(lines, b) {
			where := uint64(i)<<32 | uint64(len(run.Items)-len(b))
			b, _ = item.Parse(b, &it)
			if place := s.placeOf(lastPosition(&it)); place != unwanted {
				le.PutUint64(lines[s.next[place]:], 0)
				le.PutUint64(lines[s.next[place]+8:], where)
				s.next[place] += lineSize
			}
		}
	}
	return nil
}

func newSorter(ranges []checkpoint.Range) *sorter {
	s := &sorter{ranges: ranges}
	for i := range s.places {
		from, to := op.Position(i)<<stretchShift, op.Position(i+1)<<stretchShift
		s.places[i] = unwanted
		for _, span := range ranges {
			if span.From <= from && to <= span.To {
				s.places[i] = uint16(i)
			} else if span.From < to && from < span.To {
				s.places[i] = mixed
			}
		}
	}
	return s
}

func (s *sorter) placeOf(p op.Position) uint16 {
	for _, span := range s.ranges {
		if span.From <= p && p < span.To {
			return uint16(p >> stretchShift)
		}
	}
	return unwanted
}

// countWords counts the Word items that b starts with, and returns the rest.
// It stops at one in a mixed stretch, which takes the slow way.
func (s *sorter) countWords(b []byte) []byte {
	for {
		p, isWord := item.WordPosition(b)
		place := s.places[p>>stretchShift%stretches]
		if !isWord || place > unwanted {
			return b
		}
		s.next[place] += lineSize
		b = b[item.WordSize:]
	}
}

// moveWords is countWords for the second pass.
func (s *sorter) moveWords(lines, b []byte) []byte {
	for {
		p, isWord := item.WordPosition(b)
		place := s.places[p>>stretchShift%stretches]
		if !isWord || place > unwanted {
			return b
		}
		at := s.next[place]
		*(*[lineSize]byte)(lines[at:]) = [lineSize]byte(b)
		s.next[place] = at + lineSize&^-int32(place/unwanted)
		b = b[item.WordSize:]
	}
}

// lastPosition returns the last position that an item bears on. A table's first
// entries may be another part's by now, but its size still holds.
func lastPosition(it *item.Item) op.Position {
	if it.Tag == item.Table {
		return it.Position | (1<<(32-it.Offset) - 1)
	}
	return it.Position
}

// stretch returns the lines of one stretch.
func (a *agenda) stretch(i int) []byte { return a.lines[a.starts[i]:a.starts[i+1]] }

// parse decodes the item of the first of some lines.
func (a *agenda) parse(lines []byte, it *item.Item) {
	if !item.ParseWord(lines, it) {
		// fill has checked it.
		_, _ = item.Parse(a.runs[le.Uint32(lines[12:])].Items[le.Uint32(lines[8:]):], it)
	}
}
