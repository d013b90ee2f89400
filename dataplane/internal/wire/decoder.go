package wire

import (
	"encoding/binary"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// decoder takes fields off a body. After the first field that is cut short or
// out of range it returns zeros, so that callers need to check only once.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) fail() { d.rest, d.bad = nil, true }

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.fail()
		return nil
	}
	field := d.rest[:n:n]
	d.rest = d.rest[n:]
	return field
}

func (d *decoder) byte() byte {
	if b := d.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) uint64() uint64 {
	if b := d.take(8); b != nil {
		return le.Uint64(b)
	}
	return 0
}

func (d *decoder) uvarint(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || v > limit {
		d.fail()
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) varint() int64 { return unzigzag(d.uvarint(math.MaxUint64)) }

func (d *decoder) time() op.Time { return op.Time(d.uvarint(math.MaxInt64)) }

func (d *decoder) bytes(limit uint64) []byte { return d.take(d.uvarint(limit)) }

// err reports whether all fields so far were whole.
func (d *decoder) err() error {
	if d.bad {
		return ErrMalformed
	}
	return nil
}

// end is err for a body that must now be used up.
func (d *decoder) end() error {
	if len(d.rest) > 0 {
		d.fail()
	}
	return d.err()
}

func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }

func appendBytes(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

func appendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}
