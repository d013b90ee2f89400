package bench

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"github.com/remudadb/remuda/metaraft/view"
)

// KeyBytes is the length of every key.
const KeyBytes = 8

const (
	counterBytes = 8
	hashTag      = '{' | 'b'<<8 | '}'<<16
	hashTagBits  = 24
)

// records spells keys and values, in buffers that each call reuses.
//
//	key:   the key's number, little-endian; or "{b}" and five bytes of it
//	value: a big-endian counter | the key | noise, cut to the value's size
//
// The key inside the value shows up a reply that belongs to another key. The
// noise keeps a store from gaining by compression.
type records struct {
	base     uint64
	shift    uint8
	key      [KeyBytes]byte
	value    []byte
	keyUntil int // where the key ends in a value
}

func newRecords(c *Config) records {
	r := records{base: c.FirstKey, value: make([]byte, c.ValueSize), keyUntil: min(c.ValueSize, counterBytes+KeyBytes)}
	if c.HashTag {
		r.base, r.shift = c.FirstKey<<hashTagBits|hashTag, hashTagBits
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(r.value[r.keyUntil:]) // never fails
	return r
}

// KeysIn counts the run's keys that lie in the slots.
func (c *Config) KeysIn(slots *view.SlotSet) (count int64) {
	r := newRecords(c)
	for index := range c.Keys {
		if slots.Has(view.SlotOf(r.keyOf(index))) {
			count++
		}
	}
	return count
}

func (r *records) keyOf(index uint64) []byte {
	binary.LittleEndian.PutUint64(r.key[:], r.base+index<<(r.shift&63))
	return r.key[:]
}

func (r *records) indexOf(key []byte) uint64 {
	return (binary.LittleEndian.Uint64(key) - r.base) >> r.shift
}

func (r *records) valueOf(key []byte, counter int64) []byte {
	binary.BigEndian.PutUint64(r.value, uint64(counter))
	copy(r.value[counterBytes:], key)
	return r.value
}

// counterIn returns a value's counter, and whether the rest of it is the key's.
func (r *records) counterIn(key, value []byte) (int64, bool) {
	if len(value) != len(r.value) {
		return 0, false
	}
	intact := bytes.HasPrefix(key, value[counterBytes:r.keyUntil]) && bytes.Equal(value[r.keyUntil:], r.value[r.keyUntil:])
	return int64(binary.BigEndian.Uint64(value)), intact
}
