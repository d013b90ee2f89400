// Package fields lays out a hash as the value of one record: its fields, in the
// order in which they were added.
//
//	| uvarint name length | name | uvarint tag | value |
//
// A tag of 0 marks a counter, a big-endian int64 that users see as decimal text,
// so that adding to it changes no length. Any other is one more than the value's length.
package fields

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/number"
)

const counterSize = 8

// Field is one field of a hash. Its bytes are the hash's own.
type Field struct {
	Name []byte
	// The field takes the bytes from Start up to End.
	Start, End int

	value   []byte
	counter bool
}

// Text returns the value as users see it. It may use scratch.
func (f *Field) Text(scratch *[20]byte) []byte {
	if f.counter {
		return strconv.AppendInt(scratch[:0], int64(binary.BigEndian.Uint64(f.value)), 10)
	}
	return f.value
}

// Int returns the value, if that is an integer.
func (f *Field) Int() (int64, bool) {
	if f.counter {
		return int64(binary.BigEndian.Uint64(f.value)), true
	}
	return number.ParseInt(f.value)
}

// parse reads the field at start, and fails at the end or at malformed bytes.
func (f *Field) parse(hash []byte, start int) bool {
	length, n := binary.Uvarint(hash[start:])
	at := start + n
	if n <= 0 || length > uint64(len(hash)-at) {
		return false
	}
	f.Name, at = hash[at:at+int(length)], at+int(length)
	tag, n := binary.Uvarint(hash[at:])
	if at, length, f.counter = at+n, tag-1, tag == 0; f.counter {
		length = counterSize
	}
	if n <= 0 || length > uint64(len(hash)-at) {
		return false
	}
	f.Start, f.End, f.value = start, at+int(length), hash[at:at+int(length)]
	return true
}

// All yields a hash's fields.
func All(hash []byte) iter.Seq[Field] {
	return func(yield func(Field) bool) {
		for f := (Field{}); f.parse(hash, f.End) && yield(f); {
		}
	}
}

// Find returns the field with a name. If there is none, the result is an empty place at the end.
func Find(hash, name []byte) (f Field, found bool) {
	for f.parse(hash, f.End) {
		if string(f.Name) == string(name) {
			return f, true
		}
	}
	return Field{Start: len(hash), End: len(hash)}, false
}

// Count returns the number of fields.
func Count(hash []byte) (n int) {
	for range All(hash) {
		n++
	}
	return n
}

// Valid reports whether bytes from outside are a hash: one or more whole fields, with no name twice.
func Valid(hash []byte) bool {
	count, end := 0, 0
	for f := range All(hash) {
		count, end = count+1, f.End
	}
	// A table of offsets, plus one, takes a fraction of the memory of a map. Very
	// many names are checked in several passes, a share at a time, to bound it.
	const namesAtOnce = 1 << 18
	passes := uint64(count/namesAtOnce + 1)
	table := make([]uint32, 2*min(count, namesAtOnce)+1)
	for pass := range passes {
		clear(table)
		for f := range All(hash) {
			if sum := maphash.Bytes(seed, f.Name); sum>>32%passes == pass && !enter(table, uint32(sum), hash, &f) {
				return false
			}
		}
	}
	return end == len(hash) && end > 0
}

// enter adds a field to a table that has room, unless it has one with that name.
func enter(table []uint32, sum uint32, hash []byte, f *Field) bool {
	i := int(sum) % len(table)
	for other := (Field{}); table[i] != 0; i = (i + 1) % len(table) {
		if other.parse(hash, int(table[i]-1)); string(other.Name) == string(f.Name) {
			return false
		}
	}
	table[i] = uint32(f.Start + 1)
	return true
}

var seed = maphash.MakeSeed()

// Append appends a field.
func Append(b, name, value []byte) []byte {
	return append(binary.AppendUvarint(appendName(b, name), uint64(len(value)+1)), value...)
}

// AppendCounter appends a field that is a counter.
func AppendCounter(b, name []byte, n int64) []byte {
	return binary.BigEndian.AppendUint64(append(appendName(b, name), 0), uint64(n))
}

func appendName(b, name []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(name))), name...)
}

// MaxOverhead is the most that a field takes beside its name and its value's text.
const MaxOverhead = 2*binary.MaxVarintLen32 + counterSize

// CounterOffset returns where the field's 8 bytes lie in the hash, if it is a counter.
func (f *Field) CounterOffset() (int, bool) { return f.End - counterSize, f.counter }
