package store

import (
	"math/bits"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// addInPlace is the short way for an addition whose record is mutable and first
// in its chain. It reports false, with nothing changed, for anything else.
func (w *worker) addInPlace(o *op.Op, c *index.Cursor, e index.Entry) bool {
	kind, offset := record.Counter, 0
	if o.Code == op.AddAt {
		kind, offset = record.Bytes, int(o.Offset)
	} else if o.Code != op.Incr {
		return false
	}
	if !w.memory.Mutable(e.Address()) || w.store.order.cut.Load() != w.cut {
		return false
	}
	r := record.Record(w.memory.At(e.Address()))
	h := r.Header()
	if h.Kind() != kind || h.KeyLen() != len(o.Key) || offset+8 > h.ValueLen() || offset > item.MaxWordOffset {
		return false
	}
	fields := r[h.KeyOffset():]
	if !startsWith(fields, o.Key) || h.Expires() && r.Deadline() <= w.store.now() {
		return false
	}
	word := fields[len(o.Key)+offset:][:8]
	n, ok := number.AddInt(int64(be.Uint64(word)), o.Int)
	if !ok {
		return false
	}
	be.PutUint64(word, uint64(n))
	o.Status, o.Int = op.Int, n
	w.touch(c)
	if w.journal != nil {
		w.follow(c)
		if !w.journal.Fits(item.WordSize) {
			w.reserveJournal(item.WordSize)
		}
		item.PutWord((*[item.WordSize]byte)(w.journal.End()[:item.WordSize]), c.Position(), uint8(offset), bits.ReverseBytes64(uint64(n)))
		w.journal.Advance(item.WordSize)
	}
	return true
}

// startsWith compares keys of 8 to 16 bytes without a call.
func startsWith(b, key []byte) bool {
	if last := len(key) - 8; uint(last) <= 8 {
		return le.Uint64(b) == le.Uint64(key) && le.Uint64(b[last:]) == le.Uint64(key[last:])
	}
	return string(b[:len(key)]) == string(key)
}

// execute runs one operation on a locked cursor, and unlocks it. The outcome is
// done, stalled, or cold with the address to fetch from, or zero to pull.
func (w *worker) execute(o *op.Op, c *index.Cursor, f *fetch, out *Output) (outcome, hlog.Address) {
	for {
		if c.Entry() == 0 && w.ownership.Incoming.lacks(c.Position()) {
			c.Unlock()
			return cold, 0
		}
		v := w.find(c.Entry(), o.Key, f)
		var result outcome
		if o.Code.Writes() {
			result = w.write(o, c, v)
		} else {
			result = w.read(o, c, v, f, out)
		}
		c.Unlock()
		if result == crowded {
			result = w.grow(c)
		}
		switch result {
		case crowded:
			w.store.index.Lock(c)
			continue
		case full:
			o.Status, result = op.MemoryFull, done
		case refused:
			// If the store has stopped, its client will find another for the operation.
			if w.replay || w.store.health.failing(syncs) {
				return stalled, 0
			}
			if o.Status, result = w.store.health.refusal(), done; o.Status == op.OK {
				w.store.index.Lock(c) // it has healed meanwhile
				continue
			}
		default:
		}
		return result, v.unread
	}
}

// live returns the version's record if that gives the key a value.
func (w *worker) live(v version) record.Record {
	if v.Record == nil || !w.store.alive(v.Record) {
		return nil
	}
	return v.Record
}

func (w *worker) read(o *op.Op, c *index.Cursor, v version, f *fetch, out *Output) outcome {
	if v.unread != 0 {
		return cold
	}
	r := w.live(v)
	switch {
	case r == nil:
		o.Status = op.NotFound
		return done
	case o.Code == op.GetDeadline:
		o.Status, o.Int = op.Int, int64(r.Deadline())
		return done
	case !suits(o.Code, r):
		o.Status = op.WrongType
		return done
	}
	value := w.scratch.textOf(r)
	fetched := !w.memory.Holds(v.address)
	if w.promoteIfHot(c, v); o.Code == op.GetField {
		field, found := fields.Find(value, o.Field)
		if value = field.Text(&w.scratch.text); !found {
			o.Status = op.NotFound
			return done
		}
	}
	if fetched && len(value) > LargeValue {
		out.adopt(f)
	} else if value = out.keep(value); value == nil {
		return stalled
	}
	o.Status, o.Value, w.valueLen = op.Value, value, len(value)
	return done
}

// promoteIfHot copies a fetched record to the tail, if it was read lately and that
// can be done at once. It is not the session's write, so it does not make the
// session wait for a commit.
func (w *worker) promoteIfHot(c *index.Cursor, v version) {
	if w.memory.Holds(v.address) || !w.store.fetches.readLately(c.Position()) || v.Header().ValueLen() > LargeValue {
		return
	}
	session := w.session
	if w.session = nil; !w.store.compaction.behind() && w.beginWrite(c) == done {
		h := v.Header()
		w.replace(c, v, v.Key(), &change{kind: h.Kind(), deadline: v.Deadline(), length: h.ValueLen(), base: v.Value()})
	}
	w.session, w.cut = session, 0
}
