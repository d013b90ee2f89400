package store

import (
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

const (
	// groupSize is how many operations have their cache misses overlapped.
	groupSize     = 64
	maxLinesPerOp = 6
)

// touch is what an operation is likely to touch beside its record's first
// line: count bytes up to the one at offset last.
type touch struct{ last, count int32 }

// prefetch makes the first two of a group's three passes: it loads the buckets,
// then the records. Nothing that it finds is trusted later.
func (w *worker) prefetch(ops []op.Op) {
	seed, mask := w.store.config.Seed, w.store.limits.HashMask
	ops = ops[:min(len(ops), groupSize)]
	for i := range ops {
		o := &ops[i]
		w.positions[i] = hashPosition(o.Slot, o.Key, seed, mask)
		value := int32(record.HeaderSize + len(o.Key))
		switch o.Code {
		case op.AddAt:
			w.touches[i] = touch{value + int32(o.Offset) + 7, 8}
		case op.Get, op.Set:
			size := int32(min(w.valueLen, (maxLinesPerOp-1)*mem.LineSize))
			w.touches[i] = touch{value + size - 1, size}
		default:
			w.touches[i] = touch{value + 7, 8}
		}
	}
	w.prefetchAt(w.positions[:len(ops)], access(ops[0].Code.Writes() || ops[len(ops)-1].Code.Writes()))
}

// prefetchAt aims the worker's cursors at up to groupSize positions. It loads their
// buckets, and then what its touches name in their records. Each round costs a
// whole miss, so there are as few as can be.
func (w *worker) prefetchAt(positions []op.Position, use access) {
	x, n := w.store.index, len(positions)
	x.AimAll(w.cursors[:], positions, w.lines[:])
	// Readers take latches too.
	mem.PrefetchToWrite(w.lines[:n])

	var missed [groupSize]uint8
	lines, misses, inserts := w.lines[:0], 0, 0
	for i := range min(n, groupSize) {
		c := &w.cursors[i]
		if e := c.Peek(); e != 0 {
			lines = w.touches[i].appendLines(lines, w.memory.Line(e.Address()))
		} else if far := c.AppendFar(lines); len(far) > len(lines) {
			lines, missed[misses%groupSize], misses = far, uint8(i), misses+1
		} else if use == writing {
			lines, inserts = x.AppendForInsert(lines, c), inserts+1
		}
	}
	use.prefetch(lines)

	lines = lines[:0]
	for _, i := range missed[:misses] {
		if e := x.PeekFar(&w.cursors[i]); e != 0 {
			lines = w.touches[i].appendLines(lines, w.memory.Line(e.Address()))
		} else if use == writing {
			lines, inserts = x.AppendForInsert(lines, &w.cursors[i]), inserts+1
		}
	}
	if use.prefetch(lines); use == writing {
		w.prefetchTails(n, inserts)
	}
}

// prefetchTails loads where n writes will go in the journal, and those that are
// inserts in the log. Taking a latch waits for earlier stores, so none should miss.
func (w *worker) prefetchTails(n, inserts int) {
	lines, records := w.lines[:0], min(inserts*w.insertSize, groupSize*2*mem.LineSize)
	if w.chunk < w.chunkEnd {
		lines = appendFollowing(lines, w.memory.Line(w.chunk), min(records, int(w.chunkEnd-w.chunk)))
	}
	// The cut is set only while the buffer is this worker's: a commit takes it afterwards.
	if w.cut != 0 && w.journal != nil {
		lines = appendFollowing(lines, w.journal.Line(), n*item.WordSize+records)
	}
	mem.PrefetchToWrite(lines)
}

func appendFollowing(lines []mem.Line, start mem.Line, size int) []mem.Line {
	for at := 0; at < size; at += mem.LineSize {
		lines = append(lines, start+mem.Line(at+mem.LineSize))
	}
	return lines
}

// access is a guess at what most of a group will do to its records.
type access bool

const reading, writing access = false, true

func (a access) prefetch(lines []mem.Line) {
	if a == writing {
		mem.PrefetchToWrite(lines)
	} else {
		mem.Prefetch(lines)
	}
}

func (t touch) appendLines(lines []mem.Line, start mem.Line) []mem.Line {
	lines = append(lines, start, start+mem.Line(t.last))
	for back := int32(mem.LineSize); back < t.count; back += mem.LineSize {
		lines = append(lines, start+mem.Line(t.last-back))
	}
	return lines
}

// prefetchRecords is called before each step of a walk. Now and then it loads
// size bytes of the next records from boundary up that pass a filter.
func (w *worker) prefetchRecords(p op.Position, boundary hlog.Address, size int, wanted func(index.Entry) bool) {
	if p < w.prefetched {
		return
	}
	size = min(size, (maxLinesPerOp-1)*mem.LineSize)
	var buffer [entriesAhead]index.Entry
	entries, end := w.store.index.AppendAhead(buffer[:0:min(entriesAhead, len(w.lines)/(1+(size+mem.LineSize-1)/mem.LineSize))], p)
	firsts := w.lines[:0]
	for _, e := range entries {
		if a := e.Address(); a >= boundary && w.memory.Holds(a) && (wanted == nil || wanted(e)) {
			firsts = append(firsts, w.memory.Line(a))
		}
	}
	// A record's other lines are cheap once its page has been looked up.
	lines := firsts
	for _, first := range firsts {
		for at := size - 1; at >= record.HeaderSize; at -= mem.LineSize {
			lines = append(lines, first+mem.Line(at))
		}
	}
	mem.Prefetch(lines)
	w.prefetched = end
}
