package store

import (
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// snapshot copies entries, as images, into a pooled buffer.
type snapshot struct {
	store *Store
	// limit is the buffer's size. It grows past that only for a large image.
	limit int
	// maxEntries, unless zero, also fills the snapshot.
	maxEntries int
	// tables makes a snapshot for storing: it describes the index's segments,
	// and names flushed records by address even if they are still in memory.
	tables bool

	buffer   []byte
	entries  int
	full     bool
	tableEnd op.Position
}

const (
	// bucketsPerStep bounds how long a walk holds its worker.
	bucketsPerStep = 256
	// bucketsAhead is how far ahead of a walk records are prefetched.
	bucketsAhead = 3
)

// take copies some entries from position from on, and returns where to go on.
func (t *snapshot) take(from, to op.Position) op.Position {
	s := t.store
	w := s.acquireSpare()
	defer w.release()
	boundary, typical := w.memory.Head, 0
	if t.tables {
		boundary = w.memory.Flushed
	}
	visit := func(c *index.Cursor) bool {
		typical = w.imageSize(c.Entry(), boundary)
		if !t.fit(item.MaxOverhead + typical) {
			return false
		}
		t.buffer, t.entries = w.appendImage(t.buffer, c, typical), t.entries+1
		t.full = t.entries == t.maxEntries || len(t.buffer) > t.limit
		return true
	}
	for step := 0; step < bucketsPerStep && from < to && !t.full; step++ {
		if t.tables && from >= t.tableEnd {
			extent := s.index.ExtentAt(from)
			if extent.Entries > 0 && !t.fit(item.MaxOverhead) {
				break
			}
			if t.tableEnd = extent.End; extent.Entries > 0 {
				t.buffer = item.AppendTable(t.buffer, from, extent)
			}
		}
		w.prefetchRecords(from, boundary, typical)
		from = s.index.Walk(from, to, &w.cursors[0], visit)
	}
	return from
}

// fit makes room for size bytes, or else marks the snapshot full.
func (t *snapshot) fit(size int) bool {
	if t.full || len(t.buffer)+size > t.limit && size <= t.limit/2 {
		t.full = true
		return false
	}
	t.buffer = t.store.pool.Grow(t.buffer, size)
	return true
}

func (w *worker) prefetchRecords(p op.Position, boundary hlog.Address, size int) {
	lines := w.lines[:0]
	for _, e := range w.store.index.Ahead(p, bucketsAhead) {
		if a := e.Address(); a >= boundary {
			for at := 0; at < min(size+mem.LineSize, maxLinesPerOp*mem.LineSize); at += mem.LineSize {
				lines = append(lines, w.memory.Line(a)+mem.Line(min(at, size)))
			}
		}
	}
	mem.Prefetch(lines)
}
