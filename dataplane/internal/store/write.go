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
	old := w.live(v)
	next, report := w.scratch.decide(o, old, w.store.now())
	if v.unread != 0 && !blind(o, c.Entry(), v, next) {
		return cold
	}
	result := done
	switch {
	case next.kind == 0, next.kind == record.Tombstone && !v.counted():
	case v.Record == nil && view.SlotOf(o.Key) != o.Slot:
		report.status = op.WrongSlot
	case old == nil || !w.changeInPlace(c, v, &next):
		result = w.replace(c, v, o.Key, next)
	}
	if result == done {
		o.Status, o.Int, w.valueLen = report.status, report.value, next.length
	}
	return result
}

// blind reports whether a write may cover a chain on disk without reading it.
// That takes the chain's one key for this one. If it is another with the same
// hash, both stay readable, and the key count is one short until compaction.
func blind(o *op.Op, e index.Entry, v version, next change) bool {
	return o.Code == op.Set && next.kind != record.Tombstone && v.unread == e.Address() && !e.Crowded()
}

// counted reports whether the version counts as a key, as an expired one does
// until it is reclaimed.
func (v version) counted() bool { return v.Record != nil && v.Header().Kind() != record.Tombstone }

// changeInPlace makes a change to a live version, if it is mutable and keeps its shape.
func (w *worker) changeInPlace(c *index.Cursor, v version, next *change) bool {
	h := v.Header()
	if !w.memory.Mutable(v.address) || h.Kind() != next.kind || h.Expires() != (next.deadline != 0) ||
		h.WithValueLen(next.length).Size() != h.Size() {
		return false
	}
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
	default:
		w.reserveJournal(item.MaxOverhead + len(next.data))
		w.journal.Advance(len(item.AppendPatch(w.journal.End(), c.Position(), next.length, next.offset, next.data)))
	}
	return true
}

// replace gives a key its next version in a new record at the tail.
func (w *worker) replace(c *index.Cursor, v version, key []byte, next change) outcome {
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

	h := record.NewHeader(next.kind, c.Position().Slot(), len(key), next.length, next.deadline).WithChained(previous != 0)
	if next.growing {
		h = h.WithSlack()
	}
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
// the log, and by how much it shrinks the next checkpoint.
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
	}
}
