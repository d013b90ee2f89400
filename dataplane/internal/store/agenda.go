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

// fill sorts the items of runs that lie in ranges.
func (a *agenda) fill(runs []journal.Run, ranges []checkpoint.Range, pool *mem.Pool) error {
	a.runs = runs
	// The last place takes what is not wanted, so that sorting does not branch on that.
	var sizes, next [stretches + 1]int32
	var it item.Item
	for _, run := range runs {
		for b := run.Items; len(b) > 0; {
			p, isWord := item.WordPosition(b)
			if isWord {
				b = b[item.WordSize:]
			} else {
				var err error
				if b, err = item.Parse(b, &it); err != nil {
					return err
				}
				p = lastPosition(&it)
			}
			sizes[stretchOf(p, ranges)] += lineSize
		}
	}
	for i := range stretches {
		next[i+1] = next[i] + sizes[i]
	}
	a.starts, a.lines = next, pool.Grow(a.lines[:0], int(next[stretches])+lineSize)
	lines := a.lines[:cap(a.lines)]
	for i, run := range runs {
		for b := run.Items; len(b) > 0; {
			var first, second uint64
			p, isWord := item.WordPosition(b)
			if isWord {
				first, second, b = le.Uint64(b), le.Uint64(b[8:]), b[item.WordSize:]
			} else {
				second = uint64(i)<<32 | uint64(len(run.Items)-len(b))
				b, _ = item.Parse(b, &it)
				p = lastPosition(&it)
			}
			stretch := stretchOf(p, ranges)
			line := lines[next[stretch]:][:lineSize]
			le.PutUint64(line, first)
			le.PutUint64(line[8:], second)
			next[stretch] += lineSize &^ -int32(stretch/stretches)
		}
	}
	return nil
}

// lastPosition returns the last position that an item bears on. A table's first
// entries may be another part's by now, but its size still holds.
func lastPosition(it *item.Item) op.Position {
	if it.Tag == item.Table {
		return it.Position | (1<<(32-it.Offset) - 1)
	}
	return it.Position
}

// stretchOf returns p's stretch, or stretches if p is in none of the ranges.
func stretchOf(p op.Position, ranges []checkpoint.Range) uint {
	var within uint64
	for _, span := range ranges {
		within |= (uint64(p-span.To) &^ uint64(p-span.From)) >> 63
	}
	return min(uint(p>>stretchShift)|uint(within-1), stretches)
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
