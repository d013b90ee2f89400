package store

import (
	"bytes"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// A chain is the records at one position, newest first. The first record of a
// key is its present version. A write replaces the record at the head, or else
// goes on top, so a chain is longer than one only if hashes collide or a blind
// upsert has covered a record on disk. What one worker takes to be on disk, one
// in an older epoch still finds in memory, so a key can occur twice there too.
//
// Everything here works on a locked cursor.

// version is what a chain holds for one key.
type version struct {
	// Record is nil if there is none, or if it is not known.
	record.Record
	address hlog.Address
	// unread is where the search left memory, if the rest has not been fetched.
	unread hlog.Address
}

// latch locks the worker's first cursor at a position.
func (w *worker) latch(p op.Position) *index.Cursor {
	c := &w.cursors[0]
	w.store.index.Aim(c, p)
	w.store.index.Lock(c)
	return c
}

// find searches a chain for a key. What f fetched counts only if the chain
// still leaves memory where it did then: all below that is immutable.
func (w *worker) find(e index.Entry, key []byte, f *fetch) version {
	for a := e.Address(); a != 0; {
		if !w.memory.Holds(a) {
			if f == nil || f.from != a {
				return version{unread: a}
			}
			return f.version()
		}
		r := record.Record(w.memory.At(a))
		if bytes.Equal(r.Key(), key) {
			return version{Record: r, address: a}
		}
		a = r.Previous()
	}
	return version{}
}

// inMemory returns each key's newest record in the part of a chain that is in
// memory, that part's lowest address, and where the chain goes on. The slice
// holds until the worker's next call.
func (w *worker) inMemory(e index.Entry) (records []record.Record, lowest, rest hlog.Address) {
	w.chain = w.chain[:0]
	for rest = e.Address(); w.memory.Holds(rest); {
		r := record.Record(w.memory.At(rest))
		w.chain, lowest, rest = appendNewest(w.chain, r), rest, r.Previous()
	}
	return w.chain, lowest, rest
}

// relink replaces a chain by copies of records, newest first, that lead to rest.
func (w *worker) relink(c *index.Cursor, records []record.Record, rest hlog.Address, keys int) outcome {
	size := 0
	for i, r := range records {
		size += r.Header().WithChained(i < len(records)-1 || rest != 0).Size()
	}
	if size == 0 {
		w.install(c, 0, 0)
		return done
	}
	a, result := w.allocate(size, rest)
	if result != done {
		return result
	}
	for _, r := range slices.Backward(records) {
		h := r.Header().WithChained(rest != 0)
		copy(record.Init(w.memory.At(a), h, rest, r.Deadline(), r.Key()).Value(), r.Value())
		rest, a = a, a+hlog.Address(h.Size())
	}
	w.install(c, rest, keys)
	return done
}

// hoist brings a version that is in memory to the head of its chain, so that
// replacing it leaves no second copy of its key there.
func (w *worker) hoist(c *index.Cursor, v version) (version, outcome) {
	records, _, rest := w.inMemory(c.Entry())
	i := slices.IndexFunc(records, func(r record.Record) bool { return &r[0] == &v.Record[0] })
	records[0], records[i] = records[i], records[0]
	if result := w.relink(c, records, rest, w.store.index.Keys(c)); result != done {
		return v, result
	}
	w.superseded += v.Header().Size()
	head := c.Entry().Address()
	return version{Record: w.memory.At(head), address: head}, done
}

// install makes a record in memory the head of a chain with the given number of
// keys, or empties the entry if head is zero, and journals that.
func (w *worker) install(c *index.Cursor, head hlog.Address, keys int) {
	var e index.Entry
	if head == 0 {
		e = w.emptied(c.Position().Slot())
	} else {
		r := record.Record(w.memory.At(head))
		h := r.Header()
		if !h.Chained() {
			keys = 1
		}
		if e = index.NewEntry(head, h.Expires(), h.Chained(), keys); h.Expires() {
			w.store.expiry.note(h.Slot(), r.Deadline())
		}
	}
	w.store.index.Put(c, e, keys)
	w.journalImage(c)
}

func (w *worker) journalImage(c *index.Cursor) {
	if w.journal != nil {
		size := w.imageSize(c.Entry(), w.memory.Flushed)
		w.reserveJournal(item.MaxOverhead + size)
		w.journal.Advance(len(w.appendImage(w.journal.End(), c, size)))
	}
}

// imageSize returns the bytes of a chain's records from the given boundary up.
func (w *worker) imageSize(e index.Entry, boundary hlog.Address) (size int) {
	for a := e.Address(); a >= boundary && w.memory.Holds(a); {
		r := record.Record(w.memory.At(a))
		size, a = size+r.Header().Size(), r.Previous()
	}
	return size
}

// appendImage appends an entry with size bytes of its records, from imageSize.
func (w *worker) appendImage(b []byte, c *index.Cursor, size int) []byte {
	e := c.Entry()
	b = item.AppendImage(b, c.Position(), e, w.store.index.Keys(c), size)
	for a := e.Address(); size > 0; {
		r := record.Record(w.memory.At(a))
		b, size, a = append(b, r.Bytes()...), size-r.Header().Size(), r.Previous()
	}
	return b
}

// appendNewest adds r to records unless they hold a newer version of its key.
func appendNewest(records []record.Record, r record.Record) []record.Record {
	if holdsKey(records, r.Key()) {
		return records
	}
	return append(records, r)
}

func holdsKey(records []record.Record, key []byte) bool {
	return slices.ContainsFunc(records, func(r record.Record) bool { return bytes.Equal(r.Key(), key) })
}
