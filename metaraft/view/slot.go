// Package view holds the plain types that every part of Remuda shares: slots,
// sets of slots, views and the cluster map. It imports nothing else of Remuda.
package view

import "bytes"

// Slots is the size of the hash space, which is Redis Cluster's.
const Slots = 16384

// Slot is one part of the hash space, below Slots. It is the unit of ownership.
type Slot uint16

// SlotOf returns the slot of a key: the CRC16 of its {hash tag} if it has a
// non-empty one, or else of the whole key.
func SlotOf(key []byte) Slot {
	var crc uint16
	for _, b := range key {
		if b == '{' {
			return slotOfTagged(key)
		}
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return Slot(crc % Slots)
}

func slotOfTagged(key []byte) Slot {
	_, rest, _ := bytes.Cut(key, []byte{'{'})
	if end := bytes.IndexByte(rest, '}'); end > 0 {
		key = rest[:end]
	}
	var crc uint16
	for _, b := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return Slot(crc % Slots)
}

// crcTable steps CRC-16/XMODEM by one byte.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for b := range table {
		remainder := uint16(b) << 8
		for range 8 {
			if remainder&0x8000 != 0 {
				remainder = remainder<<1 ^ polynomial
			} else {
				remainder <<= 1
			}
		}
		table[b] = remainder
	}
	return table
}()
