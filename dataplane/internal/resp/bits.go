package resp

import (
	"encoding/binary"
	"math/bits"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

const (
	errBitOffset = "ERR bit offset is not an integer or out of range"
	// readableBits is Redis's limit on offsets. Past writableBits there are only zeros.
	readableBits = 1 << 32
	writableBits = 8 * op.MaxValue
)

func bitCommands() []command {
	return []command{
		{name: "setbit", arity: 4, flags: write | denyOOM, keys: oneKey, syntax: "key offset value", summary: "Sets one bit of a string, and returns the old one.", run: setBit},
		{name: "getbit", arity: 3, flags: readOnly | fast, keys: oneKey, syntax: "key offset", summary: "Returns one bit of a string.", run: func(c *call) {
			if offset, ok := bitOffset(c.args[2], 1); !ok {
				c.fail(errBitOffset)
			} else if cell, ok := c.stringKey(0); ok {
				c.bool(byteAt(cell.Bytes(), offset/8)&bitMask(offset) != 0)
			}
		}},
		{name: "bitcount", arity: -2, flags: readOnly, keys: oneKey, syntax: "key [start end [BYTE | BIT]]", summary: "Counts the bits that are set in a string.", run: bitCount},
		{name: "bitfield", arity: -2, flags: write | denyOOM, keys: oneKey,
			syntax:  "key [GET encoding offset | SET encoding offset value | INCRBY encoding offset increment | OVERFLOW WRAP | OVERFLOW SAT | OVERFLOW FAIL ...]",
			summary: "Reads, sets and adds to integers of any width that are packed in a string.", run: bitField},
		{name: "bitfield_ro", arity: -2, flags: readOnly | fast, keys: oneKey, syntax: "key [GET encoding offset ...]", summary: "Reads integers that are packed in a string.", run: bitField},
	}
}

// bitOffset reads an offset that counts in units of so many bits.
func bitOffset(text []byte, unit int) (int, bool) {
	n, ok := number.ParseInt(text)
	return int(n) * unit, ok && n >= 0 && n < readableBits && n*int64(unit) < readableBits
}

// bitMask selects a bit in its byte. The highest comes first.
func bitMask(offset int) byte { return 0x80 >> (offset % 8) }

func byteAt(value []byte, i int) byte {
	if i < len(value) {
		return value[i]
	}
	return 0
}

func setBit(c *call) {
	offset, ok := bitOffset(c.args[2], 1)
	on := string(c.args[3]) == "1"
	if !ok || offset >= writableBits {
		c.fail(errBitOffset)
	} else if !on && string(c.args[3]) != "0" {
		c.fail("ERR bit is not an integer or out of range")
	} else if cell, ok := c.stringKey(0); ok {
		value, mask := cell.Bytes(), bitMask(offset)
		old := byteAt(value, offset/8)
		if c.digits[0] = old &^ mask; on {
			c.digits[0] |= mask
		}
		if c.bool(old&mask != 0); c.digits[0] != old || offset/8 >= len(value) {
			cell.Write(offset/8, c.digits[:1])
		}
	}
}

func bitCount(c *call) {
	cell, ok := c.stringKey(0)
	if !ok {
		return
	}
	value, n := cell.Bytes(), len(c.args)
	if !cell.Exists() || n == 2 {
		c.int(countOnes(value, 0, 8*len(value)))
		return
	}
	if n != 4 && n != 5 {
		c.fail(errSyntax)
		return
	}
	switch r, ok := c.indexRange(2); {
	case !ok:
	case n == 4 || r.backwards() || is(c.args[4], "byte"):
		from, to := r.within(len(value))
		c.int(countOnes(value, 8*from, 8*to))
	case is(c.args[4], "bit"):
		from, to := r.within(8 * len(value))
		c.int(countOnes(value, from, to))
	default:
		c.fail(errSyntax)
	}
}

// countOnes counts from one bit up to another.
func countOnes(value []byte, from, to int) int64 {
	n := bits.OnesCount8(byteAt(value, to/8)>>(8-to%8)) - bits.OnesCount8(byteAt(value, from/8)>>(8-from%8))
	for value = value[from/8 : to/8]; len(value) >= 8; value = value[8:] {
		n += bits.OnesCount64(binary.LittleEndian.Uint64(value))
	}
	for _, b := range value {
		n += bits.OnesCount8(b)
	}
	return int64(n)
}
