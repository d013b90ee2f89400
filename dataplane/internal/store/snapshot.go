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
	typical  int // the size of the last image's records
}

const (
	// bucketsPerStep bounds how long a walk holds its worker.
	bucketsPerStep = 256
	// entriesAhead is the most records that a walk prefetches at once.
	entriesAhead = 3 * groupSize
)

// take copies some entries from position from on, and returns where to go on.
func (t *snapshot) take(from, to op.Position) op.Position {
	s := t.store
	w := s.acquireSpare()
	defer w.release()
	boundary := w.memory.Head
	if t.tables {
		boundary = w.memory.Flushed
	}
	visit := func(c *index.Cursor) bool { return t.add(w, c, boundary) }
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
		w.prefetchRecords(from, boundary, t.typical, nil)
		from = s.index.Walk(from, to, &w.cursors[0], visit)
	}
	return from
}

// takeAt copies the entries at the first few of up to groupSize positions, absent ones too.
func (t *snapshot) takeAt(positions []op.Position) {
	x, w := t.store.index, t.store.acquireSpare()
	defer w.release()
	size := int32(min(w.valueLen, (maxLinesPerOp-1)*mem.LineSize))
	for i := range positions {
		w.touches[i] = touch{size, size}
	}
	w.prefetchAt(positions, reading)
	for i := 0; i < len(positions) && !t.full; i++ {
		x.Lock(&w.cursors[i])
		t.add(w, &w.cursors[i], w.memory.Head)
		w.cursors[i].Unlock()
	}
}

// add copies a locked entry with its records from boundary up, if it fits.
func (t *snapshot) add(w *worker, c *index.Cursor, boundary hlog.Address) bool {
	t.typical = w.imageSize(c.Entry(), boundary)
	if !t.fit(item.MaxOverhead + t.typical) {
		return false
	}
	t.buffer, t.entries = w.appendImage(t.buffer, c, t.typical), t.entries+1
	t.full = t.entries == t.maxEntries || len(t.buffer) > t.limit
	return true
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
