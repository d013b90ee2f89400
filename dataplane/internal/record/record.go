// Package record lays out one version of one key, the same in memory, on disk
// and in the journal.
//
//	| header | previous address | deadline | key | value | slack |
//	    8         8, if any      8, if any
//
// The header, from its lowest bit: kind (3), has previous (1), has deadline
// (1), grain (3), slot (14), key length (17), value length (25). It is never
// zero, so zeros between records are padding. Records are 8-aligned.
package record

import (
	"encoding/binary"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

var le = binary.LittleEndian

// HeaderSize is also the alignment of records.
const HeaderSize = 8

// Kind is the type of a record's value.
type Kind uint8

// The kinds.
const (
	// Tombstone hides older versions of its key further down the chain.
	Tombstone Kind = iota + 1
	// Bytes is any string of bytes.
	Bytes
	// Counter is a big-endian int64, which users see as decimal text.
	Counter
	// Hash is fields, as package fields lays them out.
	Hash
)

const (
	kindMask    = 7
	previousBit = 1 << 3
	deadlineBit = 1 << 4
	grainShift  = 5
	slotShift   = 8
	keyShift    = 22
	valueShift  = 39
	keyMask     = 1<<(valueShift-keyShift) - 1
)

// The limits must fit their fields.
const (
	_ = uint(keyMask - op.MaxKey)
	_ = uint(1<<(64-valueShift) - 1 - op.MaxValue)
	_ = uint(1<<(keyShift-slotShift) - view.Slots)
)

// Header describes a record well enough to find its fields and its end.
type Header uint64

// HeaderOf returns the header of the record that starts b.
func HeaderOf(b []byte) Header { return Header(le.Uint64(b)) }

// Kind returns the type of the value.
func (h Header) Kind() Kind { return Kind(h & kindMask) }

// Slot returns the key's slot.
func (h Header) Slot() view.Slot { return view.Slot(h>>slotShift) % view.Slots }

// Chained reports whether an older record follows in the chain.
func (h Header) Chained() bool { return h&previousBit != 0 }

// Expires reports whether the record has a deadline.
func (h Header) Expires() bool { return h&deadlineBit != 0 }

// KeyOffset returns where the key starts. previousBit and half of deadlineBit are
// both 8, the size of their fields.
func (h Header) KeyOffset() int { return HeaderSize + int(h&previousBit) + int(h&deadlineBit)>>1 }

// KeyLen returns the length of the key.
func (h Header) KeyLen() int { return int(h>>keyShift) & keyMask }

// ValueLen returns the length of the value.
func (h Header) ValueLen() int { return int(h >> valueShift) }

// Size returns the bytes that the record occupies: a multiple of 8 × 4^grain.
func (h Header) Size() int {
	unit := HeaderSize << (2 * (h >> grainShift & 7))
	return (h.KeyOffset() + h.KeyLen() + h.ValueLen() + unit - 1) &^ (unit - 1)
}

// WithValueLen returns the header for a value of another length.
func (h Header) WithValueLen(n int) Header { return h&(1<<valueShift-1) | Header(n)<<valueShift }

// WithChained returns the header with or without a previous address.
func (h Header) WithChained(chained bool) Header {
	if chained {
		return h | previousBit
	}
	return h &^ previousBit
}

// WithSlack returns the header of a record that is rounded up to 32 bytes, or
// by at most a quarter, so that a value which keeps growing is seldom copied.
func (h Header) WithSlack() Header {
	grain := Header(1)
	for grain < 7 && HeaderSize<<(2*(grain+1)) <= h.ValueLen()/4 {
		grain++
	}
	return h&^(7<<grainShift) | grain<<grainShift
}

// NewHeader returns the header of an unchained record.
func NewHeader(kind Kind, slot view.Slot, keyLen, valueLen int, deadline op.Time) Header {
	h := Header(kind) | Header(slot)<<slotShift | Header(keyLen)<<keyShift | Header(valueLen)<<valueShift
	if deadline != 0 {
		h |= deadlineBit
	}
	return h
}

// Record is the bytes from a record's start to its end or beyond.
type Record []byte

// Init writes all but the value into b. The header must agree with the other
// arguments about which fields there are.
func Init(b []byte, h Header, previous hlog.Address, deadline op.Time, key []byte) Record {
	r := Record(b)
	r.setHeader(h)
	if h.Chained() {
		le.PutUint64(r[HeaderSize:], uint64(previous))
	}
	if h.Expires() {
		r.SetDeadline(deadline)
	}
	copy(r[h.KeyOffset():], key)
	return r
}

// Header returns the record's header.
func (r Record) Header() Header { return HeaderOf(r) }

func (r Record) setHeader(h Header) { le.PutUint64(r, uint64(h)) }

// Bytes returns the record without what lies beyond it.
func (r Record) Bytes() []byte { return r[:r.Header().Size()] }

// Previous returns the next older record of the chain, or zero.
func (r Record) Previous() hlog.Address {
	if !r.Header().Chained() {
		return 0
	}
	return hlog.Address(le.Uint64(r[HeaderSize:]))
}

// Deadline returns when the record expires, or zero.
func (r Record) Deadline() op.Time {
	h := r.Header()
	if !h.Expires() {
		return 0
	}
	return op.Time(le.Uint64(r[h.KeyOffset()-8:]))
}

// SetDeadline changes the deadline of a record that has one.
func (r Record) SetDeadline(t op.Time) { le.PutUint64(r[r.Header().KeyOffset()-8:], uint64(t)) }

// Live reports whether the record gives its key a value at the given time.
func (r Record) Live(now op.Time) bool {
	h := r.Header()
	return h.Kind() != Tombstone && (!h.Expires() || r.Deadline() > now)
}

// Key returns the key.
func (r Record) Key() []byte {
	h := r.Header()
	return r[h.KeyOffset():][:h.KeyLen()]
}

// Value returns the stored value.
func (r Record) Value() []byte {
	h := r.Header()
	return r[h.KeyOffset()+h.KeyLen():][:h.ValueLen()]
}

// Patch gives the value a new length that keeps the record's size, and writes
// data at offset. Bytes that are gained before offset become zeros.
func (r Record) Patch(valueLen, offset int, data []byte) {
	h := r.Header()
	r.setHeader(h.WithValueLen(valueLen))
	value := r.Value()
	if h.ValueLen() < offset {
		clear(value[h.ValueLen():offset])
	}
	copy(value[offset:], data)
}
