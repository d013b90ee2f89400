package store

import (
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

// write runs an operation that may change its key, whose version is v.
func (w *worker) write(o *op.Op, c *index.Cursor, v version) outcome {
	// Even a write that will fail joins the commit: what it saw may belong there.
	if result := w.beginWrite(c); result != done {
		return result
	}
	next, report := w.scratch.decide(o, w.live(v), w.store.now())
	if v.unread != 0 && (o.Code != op.Set && o.Code != op.SetHash || next.kind == record.Tombstone || !coverable(c.Entry(), v)) {
		return cold
	}
	result := done
	switch {
	case next.kind == 0:
	case v.Record == nil && next.kind != record.Tombstone && view.SlotOf(o.Key) != o.Slot:
		report.status = op.WrongSlot
	default:
		result = w.apply(c, v, o.Key, &next)
	}
	if result == done {
		o.Status, o.Int, w.valueLen = report.status, report.value, next.length
	}
	return result
}

// apply gives a key, whose version is v, its next one.
func (w *worker) apply(c *index.Cursor, v version, key []byte, next *change) (result outcome) {
	switch {
	case next.kind == record.Tombstone && !v.counted():
		// The key has come and gone again, which a watch must still hear of.
	case v.Record != nil && w.fitsInPlace(v, next):
		w.changeInPlace(c, v, next)
	default:
		result = w.replace(c, v, key, next)
	}
	if result == done {
		w.touch(c)
	}
	return result
}

// touch tells those who watch a locked position that it has been written.
func (w *worker) touch(c *index.Cursor) {
	if w.watched {
		w.store.watches.touch(c.Position())
	}
}

// coverable reports whether a new value may cover a chain on disk without reading it.
// That takes the chain's one key for this one. If it is another with the same
// hash, both stay readable, and the key count is one short until compaction.
func coverable(e index.Entry, v version) bool { return v.unread == e.Address() && !e.Crowded() }

// counted reports whether the version counts as a key, as an expired one does
// until it is reclaimed.
func (v version) counted() bool { return v.Record != nil && v.Header().Kind() != record.Tombstone }

// fitsInPlace reports whether a version is mutable, and keeps its shape through a
// change that builds on its value or replaces all of it.
func (w *worker) fitsInPlace(v version, next *change) bool {
	h := v.Header()
	return w.memory.Mutable(v.address) && h.Kind() == next.kind && h.Expires() == (next.deadline != 0) &&
		h.WithValueLen(next.length).Size() == h.Size() && (next.offset == 0 && len(next.data) == next.length || sameStart(next.base, v.Value()))
}

func sameStart(a, b []byte) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

func (w *worker) changeInPlace(c *index.Cursor, v version, next *change) {
	h := v.Header()
	v.Patch(next.length, next.offset, next.data)
	moved := v.Deadline() != next.deadline
	if moved {
		v.SetDeadline(next.deadline)
		w.store.expiry.note(h.Slot(), next.deadline)
	}
	switch {
	case w.journal == nil:
	case moved || v.address != c.Entry().Address():
		w.journalImage(c)
	case len(next.data) == 8 && next.length == h.ValueLen() && next.offset <= item.MaxWordOffset:
		w.journalWord(c, next.offset, le.Uint64(next.data))
	default:
		w.reserveJournal(item.MaxOverhead + len(next.data))
		w.journal.Advance(len(item.AppendPatch(w.journal.End(), c.Position(), next.length, next.offset, next.data)))
	}
}

// journalWord journals 8 bytes of the first record's value, read little-endian.
func (w *worker) journalWord(c *index.Cursor, offset int, word uint64) {
	w.reserveJournal(item.WordSize)
	item.PutWord((*[item.WordSize]byte)(w.journal.End()[:item.WordSize]), c.Position(), uint8(offset), word)
	w.journal.Advance(item.WordSize)
}

// replace gives a key its next version in a new record at the tail.
func (w *worker) replace(c *index.Cursor, v version, key []byte, next *change) outcome {
	x := w.store.index
	if !x.HasRoom(c) {
		return crowded
	}
	var result outcome
	if v.Record != nil && v.address != c.Entry().Address() && w.memory.Holds(v.address) {
		if v, result = w.hoist(c, v); result != done {
			return result
		}
	}
	previous, keys := c.Entry().Address(), x.Keys(c)
	if v.Record != nil && v.address == previous {
		previous = v.Previous()
	}
	if v.counted() || v.unread != 0 {
		keys = max(keys-1, 0)
	}
	if next.kind != record.Tombstone {
		keys++
	} else if previous == 0 {
		w.noteGarbage(v, 0)
		w.install(c, 0, 0)
		return done
	}

	h := next.header(c.Position().Slot(), len(key), previous != 0)
	a, result := w.allocate(h.Size(), previous)
	if result != done {
		return result
	}
	value := record.Init(w.memory.At(a), h, previous, next.deadline, key).Value()
	copy(value, next.base)
	copy(value[next.offset:], next.data)
	w.noteGarbage(v, h.Size())
	w.install(c, a, keys)
	return done
}

// noteGarbage counts what replacing a version by size bytes leaves behind in
// the log, and by how much it shrinks or grows the next checkpoint.
func (w *worker) noteGarbage(v version, size int) {
	switch {
	case v.unread != 0:
		w.superseded += size
	case v.Record != nil:
		old := v.Header().Size()
		w.superseded += old
		if w.memory.Unflushed(v.address) {
			w.shrunk += max(old-size, 0)
		} else if size == 0 {
			w.shrunk += item.WordSize
		}
	default:
		w.inserted, w.insertSize = w.inserted+size, size
	}
}
