package fields

import (
	"encoding/binary"
	"hash/maphash"
)

// Table matches many names with the fields of a hash in one pass over each.
// It lives in memory that the caller gives.
type Table struct {
	hash []byte
	// The names are every stride-th of list.
	list   [][]byte
	stride int
	slots  []byte
}

// slot is one name's entry. It holds one more than the name's last index in the
// list, and one more than its field's offset in the hash; zero is none.
type slot []byte

const slotSize = 8

func (s slot) index() int     { return int(binary.LittleEndian.Uint32(s)) - 1 }
func (s slot) start() int     { return int(binary.LittleEndian.Uint32(s[4:])) - 1 }
func (s slot) setIndex(i int) { binary.LittleEndian.PutUint32(s, uint32(i+1)) }
func (s slot) setStart(i int) { binary.LittleEndian.PutUint32(s[4:], uint32(i+1)) }

// TableSize returns the memory that a table of so many names needs.
func TableSize(names int) int { return (2*names + 1) * slotSize }

// NewTable looks for every stride-th element of list in a hash. The capacity of
// space must be TableSize or more.
func NewTable(space, hash []byte, list [][]byte, stride int) Table {
	t := Table{hash, list, stride, space[:TableSize(len(list)/stride)]}
	clear(t.slots)
	for i := 0; i < len(list); i += stride {
		t.slot(list[i]).setIndex(i)
	}
	for f := range All(hash) {
		if s := t.slot(f.Name); s.index() >= 0 {
			s.setStart(f.Start)
		}
	}
	return t
}

// slot returns a name's, or else an empty one.
func (t *Table) slot(name []byte) slot {
	n := uint64(len(t.slots) / slotSize)
	for i := maphash.Bytes(seed, name) % n; ; i = (i + 1) % n {
		if s := slot(t.slots[i*slotSize:]); s.index() < 0 || string(t.list[s.index()]) == string(name) {
			return s
		}
	}
}

// Find returns the field for one of the names.
func (t *Table) Find(name []byte) (f Field, found bool) {
	start := t.slot(name).start()
	found = start >= 0 && f.parse(t.hash, start)
	return f, found
}

// Without appends the hash's other fields to dst, and counts those that it left out.
func (t *Table) Without(dst []byte) (_ []byte, removed int) {
	for f := range All(t.hash) {
		if t.slot(f.Name).index() < 0 {
			dst = append(dst, t.hash[f.Start:f.End]...)
		} else {
			removed++
		}
	}
	return dst, removed
}

// MergedSize returns no less than Merge appends.
func (t *Table) MergedSize() int {
	size := len(t.hash)
	for i := 0; i < len(t.list); i += t.stride {
		if t.slot(t.list[i]).index() == i {
			old, _ := t.Find(t.list[i])
			size += len(t.list[i]) + len(t.list[i+1]) + MaxOverhead - (old.End - old.Start)
		}
	}
	return size
}

// Merge appends to dst the hash with each name set, in turn, to the element
// after it, and counts the new fields. That uses the table up.
func (t *Table) Merge(dst []byte) (_ []byte, added int) {
	for f := range All(t.hash) {
		if i := t.slot(f.Name).index(); i >= 0 {
			dst = Append(dst, f.Name, t.list[i+1])
		} else {
			dst = append(dst, t.hash[f.Start:f.End]...)
		}
	}
	for i := 0; i < len(t.list); i += t.stride {
		if s := t.slot(t.list[i]); s.start() < 0 {
			s.setStart(len(t.hash))
			dst, added = Append(dst, t.list[i], t.list[s.index()+1]), added+1
		}
	}
	return dst, added
}
