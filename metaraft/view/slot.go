// Package view holds the plain types that every part of Remuda shares: slots,
// sets of slots, views and the cluster map. It imports nothing else of Remuda.
//
// A program that uses a cluster meets [Map], [Node], [Slot] and [SlotSet]. The
// rest is what data nodes and meta nodes tell each other.
package view

import (
	"bytes"
	"encoding/binary"
)

// Slots is the size of the hash space, which is Redis Cluster's.
const Slots = 16384

// Slot is one part of the hash space, below Slots. It is the unit of ownership.
type Slot uint16

// SlotOf returns the slot of a key: the CRC16 of its {hash tag} if it has a
// non-empty one, or else of the whole key.
func SlotOf(key []byte) Slot {
	crc, braced := checksum(key)
	if braced {
		_, rest, _ := bytes.Cut(key, []byte{'{'})
		if end := bytes.IndexByte(rest, '}'); end > 0 {
			crc, _ = checksum(rest[:end])
		}
	}
	return Slot(crc % Slots)
}

// checksum returns the CRC-16/XMODEM of text, and whether text has a '{'. It
// steps up to eight bytes at once, with look-ups that don't wait for each other.
func checksum(text []byte) (crc uint16, braced bool) {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	// A byte of braces gets its high bit only if some byte so far was a '{'.
	var braces uint64
	t := &crcTables
	for ; len(text) >= 8; text = text[8:] {
		w := binary.LittleEndian.Uint64(text)
		x := w ^ '{'*ones
		braces |= (x - ones) &^ x
		crc = t[5][byte(w>>16)] ^ t[4][byte(w>>24)] ^ t[3][byte(w>>32)] ^ t[2][byte(w>>40)] ^ t[1][byte(w>>48)] ^ t[0][w>>56] ^
			t[7][byte(w)^byte(crc>>8)] ^ t[6][byte(w>>8)^byte(crc)]
	}
	if len(text) >= 4 {
		w := uint64(binary.LittleEndian.Uint32(text))
		x := w ^ '{'*ones
		braces |= (x - ones) &^ x
		crc = t[1][byte(w>>16)] ^ t[0][byte(w>>24)] ^ t[3][byte(w)^byte(crc>>8)] ^ t[2][byte(w>>8)^byte(crc)]
		text = text[4:]
	}
	for _, b := range text {
		if b == '{' {
			braces = highs
		}
		crc = crc<<8 ^ t[0][byte(crc>>8)^b]
	}
	return crc, braces&highs != 0
}

// crcTables[n][b] is the CRC of the byte b followed by n zeros.
var crcTables = func() (tables [8][256]uint16) {
	const polynomial = 0x1021
	for b := range 256 {
		remainder := uint16(b) << 8
		for n := range tables {
			for range 8 {
				if remainder&0x8000 != 0 {
					remainder = remainder<<1 ^ polynomial
				} else {
					remainder <<= 1
				}
			}
			tables[n][b] = remainder
		}
	}
	return tables
}()
