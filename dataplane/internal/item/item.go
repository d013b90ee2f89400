// Package item encodes changes to index entries. The journal and checkpoints
// are both sequences of items.
//
// Items are logical: they name a position, never an address in memory. So
// recovery lays out memory afresh, under any budget, and applying an item again
// does no harm as long as all later items for its position follow.
//
// Each starts with a little-endian word: tag (8 bits), aux (8), position (48).
//
//	Remove
//	Cold     u64 entry, [u32 keys]                       the whole chain is on disk
//	Records  [u32 keys], u32 size, records               aux: the entry's flags
//	Patch    u32 value length, u32 offset, u32 size, bytes
//	Word     8 bytes                                     aux: their offset in the value
//	Table    u32 entries                                 aux: the segment's depth
//	Indirect the low 7 bytes of an entry                 aux: its top byte
//
// Keys are there only if the entry's flags say Crowded. Records are the chain's
// newest ones, newest first; the last one's previous address is on disk.
package item

import (
	"encoding/binary"
	"errors"
	"iter"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

var le = binary.LittleEndian

// Tag says what an item does.
type Tag uint8

// The tags. Remove, Cold and Records are images: they replace a whole entry.
// Patch and Word change the value of the chain's first record. Table is a hint.
const (
	Remove Tag = iota + 1
	Cold
	Records
	Patch
	Word
	Table
	// indirect is a shorter Cold for peers to send, and is parsed as one.
	indirect
)

// Sizes, in bytes.
const (
	WordSize     = 16
	IndirectSize = 15
	// MaxOverhead is the most that an item takes beside its records or bytes.
	MaxOverhead = 20
	// MaxWordOffset is the highest offset that a Word can name.
	MaxWordOffset = 255
)

// ErrMalformed reports bytes that are not an item.
var ErrMalformed = errors.New("an item is malformed")

// Item is a decoded item. Which fields hold depends on its tag.
type Item struct {
	Tag      Tag
	Position op.Position
	// Entry is whole in Cold, and only its flags in Records.
	Entry index.Entry
	// Keys is the keys of an image, or the entries of a Table.
	Keys int
	// Offset is that of a Patch or Word, or the depth of a Table.
	Offset   int
	ValueLen int
	Data     []byte
}

func head(tag Tag, aux uint8, p op.Position) uint64 {
	return uint64(tag) | uint64(aux)<<8 | uint64(p)<<16
}

// PutWord fills b with a Word item; word is the value's bytes, read little-endian.
func PutWord(b *[WordSize]byte, p op.Position, offset uint8, word uint64) {
	le.PutUint64(b[:], head(Word, offset, p))
	le.PutUint64(b[8:], word)
}

// AppendPatch appends a Patch item.
func AppendPatch(b []byte, p op.Position, valueLen, offset int, data []byte) []byte {
	b = le.AppendUint32(le.AppendUint64(b, head(Patch, 0, p)), uint32(valueLen))
	return append(le.AppendUint32(le.AppendUint32(b, uint32(offset)), uint32(len(data))), data...)
}

// AppendTable appends a Table item.
func AppendTable(b []byte, p op.Position, extent index.Extent) []byte {
	return le.AppendUint32(le.AppendUint64(b, head(Table, uint8(extent.Depth), p)), uint32(extent.Entries))
}

// AppendImage appends an image but for its records, which have the given size.
func AppendImage(b []byte, p op.Position, e index.Entry, keys, size int) []byte {
	switch {
	case e == 0:
		return le.AppendUint64(b, head(Remove, 0, p))
	case size == 0:
		b = le.AppendUint64(le.AppendUint64(b, head(Cold, 0, p)), uint64(e))
	default:
		b = le.AppendUint64(b, head(Records, uint8(e&index.FlagMask), p))
	}
	if e.Crowded() {
		b = le.AppendUint32(b, uint32(keys))
	}
	if size > 0 {
		b = le.AppendUint32(b, uint32(size))
	}
	return b
}

// AppendIndirect appends a Cold image whose entry is not Crowded, in IndirectSize bytes.
func AppendIndirect(b []byte, p op.Position, e index.Entry) []byte {
	return le.AppendUint64(le.AppendUint64(b, head(indirect, uint8(e>>56), p)), uint64(e))[:len(b)+IndirectSize]
}

// WordPosition returns the position of the first item of b if that is a Word, as most are.
func WordPosition(b []byte) (op.Position, bool) {
	if len(b) < WordSize {
		return 0, false
	}
	p := op.Position(le.Uint64(b) >> 16)
	return p, b[0] == byte(Word) && p < op.End
}

// ParseWord decodes the first item of b if that is a Word.
func ParseWord(b []byte, it *Item) bool {
	p, isWord := WordPosition(b)
	if isWord {
		it.Tag, it.Offset, it.Position, it.Data = Word, int(b[1]), p, b[8:WordSize]
	}
	return isWord
}

// Parse decodes the first item of b into it, and returns what follows.
func Parse(b []byte, it *Item) ([]byte, error) {
	if ParseWord(b, it) {
		return b[WordSize:], nil
	}
	if len(b) < 8 || op.Position(le.Uint64(b)>>16) >= op.End {
		return nil, ErrMalformed
	}
	it.Tag, it.Offset, it.Position = Tag(b[0]), int(b[1]), op.Position(le.Uint64(b)>>16)
	f := reader{rest: b[8:]}
	switch it.Tag {
	case Remove:
		it.Entry, it.Keys, it.Data = 0, 0, nil
	case Cold:
		it.Entry, it.Data = index.Entry(f.uint32())|index.Entry(f.uint32())<<32, nil
		it.Keys = f.keys(it.Entry)
	case indirect:
		entry := [8]byte{7: b[1]}
		copy(entry[:], f.bytes(7))
		it.Tag, it.Entry, it.Data = Cold, index.Entry(le.Uint64(entry[:])), nil
		it.Keys = f.keys(it.Entry)
	case Records:
		it.Entry = index.Entry(b[1]) & index.FlagMask
		it.Keys = f.keys(it.Entry)
		it.Data = f.bytes(f.uint32())
		f.bad = f.bad || !whole(it.Data)
	case Patch:
		it.ValueLen, it.Offset = f.uint32(), f.uint32()
		it.Data = f.bytes(f.uint32())
		f.bad = f.bad || it.Offset+len(it.Data) > it.ValueLen || it.ValueLen > op.MaxValue
	case Table:
		it.Keys = f.uint32()
	default:
		f.bad = true
	}
	if f.bad {
		return nil, ErrMalformed
	}
	return f.rest, nil
}

// Records yields the records of an image, newest first.
func (it *Item) Records() iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for b := it.Data; len(b) > 0; {
			r := record.Record(b).Bytes()
			if !yield(r) {
				return
			}
			b = b[len(r):]
		}
	}
}

// Rest returns where an image's chain goes on after its records, or zero.
func (it *Item) Rest() hlog.Address {
	rest := it.Entry.Address()
	for r := range it.Records() {
		rest = r.Previous()
	}
	return rest
}

// whole reports whether b is one or more whole records.
func whole(b []byte) bool {
	for len(b) >= record.HeaderSize {
		size := record.HeaderOf(b).Size()
		if size >= len(b) {
			return size == len(b)
		}
		b = b[size:]
	}
	return false
}

// reader takes an item's fields in turn. Past the end it gives zeros, so that bad needs one check.
type reader struct {
	rest []byte
	bad  bool
}

func (f *reader) bytes(n int) []byte {
	if n > len(f.rest) {
		f.bad = true
		return nil
	}
	b := f.rest[:n]
	f.rest = f.rest[n:]
	return b
}

func (f *reader) uint32() int {
	if b := f.bytes(4); b != nil {
		return int(le.Uint32(b))
	}
	return 0
}

func (f *reader) keys(e index.Entry) int {
	switch {
	case e.Crowded():
		return f.uint32()
	case e.Chained():
		return e.Keys()
	}
	return 1
}
