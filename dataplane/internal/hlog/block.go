package hlog

import (
	"encoding/binary"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// On disk a page is a row of blocks, the last one padded with zeros:
//
//	| payload (4088) | version (2) | flags (2) | CRC-32C (4) |
//
// The checksum starts from the block's address, which catches misplaced writes.
// Checksums by block cover every byte, cost records no space in memory, and can
// be verified on the least that a disk will read.
const (
	blockSize   = vfs.Align
	payloadSize = blockSize - 8
	// flagContinues marks the blocks of a page that starts inside an allocation.
	flagContinues = 1
	// stagingBlocks is how many blocks are written or read at once.
	stagingBlocks = 256
)

var le = binary.LittleEndian

func blocksPer(bytes int) int { return (bytes + payloadSize - 1) / payloadSize }

func blockChecksum(block []byte, at Address) uint32 {
	return frame.Checksum(uint32(at>>3)^uint32(at>>35), block[:blockSize-4])
}

// encodeBlock fills block with the payload that starts at the given address.
func encodeBlock(block, payload []byte, at Address, flags uint16) {
	clear(block[copy(block[:payloadSize], payload):payloadSize])
	le.PutUint16(block[payloadSize:], frame.Version)
	le.PutUint16(block[payloadSize+2:], flags)
	le.PutUint32(block[blockSize-4:], blockChecksum(block, at))
}

// decodeBlocks verifies blocks and packs their payloads at the front. It
// returns the flags that they carry.
func decodeBlocks(path string, blocks []byte, at Address) (flags uint16, err error) {
	for i := range len(blocks) / blockSize {
		block := blocks[i*blockSize:][:blockSize]
		if le.Uint32(block[blockSize-4:]) != blockChecksum(block, at) {
			return 0, frame.Damaged(path, "the checksum of the block at log offset %d does not match", at.offset())
		}
		if err := frame.CheckVersion(path, le.Uint16(block[payloadSize:])); err != nil {
			return 0, err
		}
		flags = le.Uint16(block[payloadSize+2:])
		if i > 0 {
			copy(blocks[i*payloadSize:], block[:payloadSize])
		}
		at += payloadSize
	}
	return flags, nil
}
