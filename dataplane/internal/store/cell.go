package store

import (
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// Tx is one attempt at a step, under the latches of all its keys. What it writes
// is only staged, and takes effect as a whole or not at all.
type Tx struct {
	pool *mem.Pool
	// now is read once, under the latches, so that keys with one deadline expire together.
	now op.Time
	// keys has the cell of each of the step's keys. A key that is named twice has one cell.
	keys []*Cell
	// alone is set if the step has one key, so that nothing can change what a write was given.
	alone bool

	// small holds staged bytes, and buffers those that are large. left is how many more there may be.
	small   []byte
	buffers [][]byte
	left    int
	scratch scratch
}

// Cell is one key in a transaction. Its methods show the writes staged so far.
// The bytes that they return hold until the key's next write.
type Cell struct {
	tx     *Tx
	key    Key
	number int // of the key, in the pipeline
	cursor index.Cursor
	fetch  *fetch
	found  version

	// kind is zero if the key has no value.
	kind     record.Kind
	deadline op.Time
	// The value is base, unless next is still to be laid over it. It lies in the
	// transaction's memory if owned is set, and else in the record.
	base         []byte
	next         change
	dirty, owned bool
	text         [20]byte
}

// Key returns the cell of the step's i-th key.
func (t *Tx) Key(i int) *Cell { return t.keys[i] }

// Now returns the time by which keys expire.
func (t *Tx) Now() op.Time { return t.now }

// Space returns empty memory with room for size bytes, until the attempt ends.
// If too much is staged it fails, and so does the step, with op.TooLarge.
func (t *Tx) Space(size int) ([]byte, bool) {
	if t.left -= size; t.left < 0 {
		return nil, false
	}
	if size > smallRecord {
		t.buffers = append(t.buffers, t.pool.Get(size))
		return t.buffers[len(t.buffers)-1][:0], true
	}
	if cap(t.small)-len(t.small) < size {
		t.small = make([]byte, 0, 16*smallRecord)
	}
	start := len(t.small)
	t.small = t.small[:start+size]
	return t.small[start:start:len(t.small)], true
}

func (t *Tx) reset() {
	for _, b := range t.buffers {
		t.pool.Put(b)
	}
	t.buffers, t.small = t.buffers[:0], t.small[:0]
	t.scratch.release()
}

// open shows a key's live record, or nil.
func (c *Cell) open(r record.Record) {
	c.kind, c.deadline, c.base, c.next.kind, c.dirty, c.owned = 0, 0, nil, 0, false, false
	if r != nil {
		c.kind, c.deadline, c.base = r.Header().Kind(), r.Deadline(), r.Value()
	}
}

// Exists reports whether the key has a value.
func (c *Cell) Exists() bool { return c.kind != 0 }

// IsHash reports whether the value is a hash. Any other is a string.
func (c *Cell) IsHash() bool { return c.kind == record.Hash }

// Deadline returns when the key expires, or zero.
func (c *Cell) Deadline() op.Time { return c.deadline }

// stored returns the value as a record would hold it.
func (c *Cell) stored() []byte {
	if next := &c.next; next.kind != 0 {
		value := c.base
		if !c.owned || next.length > cap(value) {
			room := next.length
			if next.growing {
				room += room / 4
			}
			var ok bool
			if value, ok = c.tx.Space(room); !ok {
				return c.base
			}
			value = append(value, c.base[:min(len(c.base), next.length)]...)
		}
		clear(value[min(len(value), next.length):next.length])
		c.base, c.owned = value[:next.length], true
		copy(c.base[next.offset:], next.data)
		next.kind = 0
	}
	return c.base
}

// Bytes returns a string as users see it, or a hash as package fields lays it out.
func (c *Cell) Bytes() []byte {
	value := c.stored()
	if c.kind == record.Counter && len(value) == 8 {
		return strconv.AppendInt(c.text[:0], int64(be.Uint64(value)), 10)
	}
	return value
}

// Int returns a string that is an integer.
func (c *Cell) Int() (int64, bool) {
	value := c.stored()
	if c.kind == record.Counter && len(value) == 8 {
		return int64(be.Uint64(value)), true
	}
	return number.ParseInt(value)
}

// stage lays data over base, which is the present value or else nothing.
// It copies field by field: a wide load from fresh narrow stores would stall.
func (c *Cell) stage(next *change) {
	if next.length > op.MaxValue {
		c.tx.left = -1
		return
	}
	data := next.data
	if len(data) <= LargeValue || !c.tx.alone {
		kept, ok := c.tx.Space(len(data))
		if !ok {
			return
		}
		data = append(kept, data...)
	}
	if len(next.base) == 0 {
		// The old value's memory may still serve, if it is the transaction's.
		c.base = c.base[:0]
	} else {
		c.base = next.base
	}
	c.kind, c.dirty = next.kind, true
	to := &c.next
	to.kind, to.length, to.base, to.offset, to.data, to.growing = next.kind, next.length, c.base, next.offset, data, next.growing
}

// Set makes the key a string, with a deadline or zero. One that has passed deletes the key.
func (c *Cell) Set(value []byte, deadline op.Time) {
	c.stage(&change{kind: record.Bytes, length: len(value), data: value})
	c.Expire(deadline)
}

// SetInt makes the key a counter, and keeps its deadline.
func (c *Cell) SetInt(n int64) {
	be.PutUint64(c.tx.scratch.word[:], uint64(n))
	c.stage(&change{kind: record.Counter, length: 8, data: c.tx.scratch.word[:]})
}

// Write fills a string with zeros up to offset if it is shorter, and writes data there.
func (c *Cell) Write(offset int, data []byte) {
	base := c.Bytes()
	if c.kind == record.Counter {
		c.owned = false // The text lies in the cell.
	}
	length := max(len(base), offset+len(data))
	c.stage(&change{kind: record.Bytes, length: length, base: base, offset: offset, data: data, growing: c.Exists() && length > len(base)})
}

// SetHash makes the key a hash of one or more fields, and keeps its deadline.
func (c *Cell) SetHash(hash []byte) {
	c.stage(&change{kind: record.Hash, length: len(hash), data: hash})
}

// Copy gives the key the value and the deadline of another, which exists.
func (c *Cell) Copy(from *Cell) {
	value := from.stored()
	c.stage(&change{kind: from.kind, length: len(value), data: value})
	c.deadline = from.deadline
}

// Expire gives a key that exists a deadline, or takes it away if that is zero.
// One that has passed deletes the key.
func (c *Cell) Expire(deadline op.Time) {
	if c.deadline, c.dirty = deadline, true; deadline != 0 && deadline <= c.tx.now {
		c.Delete()
	}
}

// Delete takes the key's value away.
func (c *Cell) Delete() {
	c.kind, c.deadline, c.base, c.next.kind, c.dirty = 0, 0, c.base[:0], 0, true
}

// Update runs op.SetField, op.IncrField or op.DeleteField on a key that is no
// string, and returns the status and the number that the operation would get.
func (c *Cell) Update(code op.Code, field, value []byte, by int64) (op.Status, int64) {
	next, report := c.tx.scratch.decideField(&op.Op{Code: code, Field: field, Value: value, Int: by}, c.stored(), c.deadline)
	if next.kind == record.Tombstone {
		c.Delete()
	} else if next.kind != 0 && c.owned {
		// Staging the fields that move would take more memory with each update.
		c.kind, c.next, c.dirty = next.kind, next, true
		c.stored()
	} else if alone := c.tx.alone; next.kind != 0 {
		// The data lies in the scratch, which the next field needs.
		c.tx.alone = false
		c.stage(&next)
		c.tx.alone = alone
	}
	return report.status, report.value
}

// settle makes next what the staged writes come to.
func (c *Cell) settle() {
	switch {
	case c.kind == 0:
		c.next = change{kind: record.Tombstone}
		return
	case c.owned:
		growing, value := c.next.growing, c.stored()
		c.next = change{kind: c.kind, length: len(value), data: value, growing: growing}
	case c.next.kind == 0:
		c.next = change{kind: c.kind, length: len(c.base), base: c.base}
	}
	c.next.deadline = c.deadline
}
