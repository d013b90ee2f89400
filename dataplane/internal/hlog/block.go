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

// encodeBlocks fills staging with the blocks of a page from the given one on,
// and returns as much of it as they take.
func encodeBlocks(staging []byte, page Address, content []byte, first int, continues bool) []byte {
	var flags uint16
	if continues {
		flags = flagContinues
	}
	count := min(len(staging)/blockSize, blocksPer(len(content))-first)
	for i := range count {
		block, offset := staging[i*blockSize:][:blockSize], (first+i)*payloadSize
		clear(block[copy(block[:payloadSize], content[offset:]):payloadSize])
		le.PutUint16(block[payloadSize:], frame.Version)
		le.PutUint16(block[payloadSize+2:], flags)
		le.PutUint32(block[blockSize-4:], blockChecksum(block, page+Address(offset)))
	}
	return staging[:count*blockSize]
}

// decodeBlocks verifies blocks and packs their payloads at the front. It
// returns the flags that they carry.
func decodeBlocks(path func() string, blocks []byte, at Address) (flags uint16, err error) {
	for i := range len(blocks) / blockSize {
		block := blocks[i*blockSize:][:blockSize]
		if le.Uint32(block[blockSize-4:]) != blockChecksum(block, at) {
			return 0, frame.Damaged(path(), "the checksum of the block at log offset %d does not match", at.Offset())
		}
		if version := le.Uint16(block[payloadSize:]); version != frame.Version {
			if err := frame.CheckVersion(path(), version); err != nil {
				return 0, err
			}
		}
		flags = le.Uint16(block[payloadSize+2:])
		if i > 0 {
			copy(blocks[i*payloadSize:], block[:payloadSize])
		}
		at += payloadSize
	}
	return flags, nil
}
