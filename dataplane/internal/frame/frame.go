// Package frame is the checksummed, versioned envelope around what the journal,
// checkpoints and backups store, and what peers send each other.
//
//	0      4          8         10     12       16       24      28       32
//	| CRC  | "RMDA"   | version | kind | length | number | index | padded | body | zeros
//
// The CRC-32C covers all that follows it, the zeros too. Number and index say
// where a frame belongs, so one that is whole but misplaced is caught as well.
package frame

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Version is the format version of every frame, and of the log's blocks.
const Version = 1

// HeaderSize is the room that a buffer leaves before its body for Seal.
const HeaderSize = 32

const magic = "RMDA"

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// ErrDamaged reports stored bytes that are not what was written.
var ErrDamaged = errors.New("is damaged")

// Damaged returns an ErrDamaged that names the file.
func Damaged(path, format string, args ...any) error {
	return fmt.Errorf("%s %w: %s", path, ErrDamaged, fmt.Sprintf(format, args...))
}

// CheckVersion refuses a file that a later release wrote.
func CheckVersion(path string, version uint16) error {
	if version != Version {
		return fmt.Errorf("%s has format version %d, and this release reads version %d: use a newer release", path, version, Version)
	}
	return nil
}

// Checksum continues a CRC-32C.
func Checksum(crc uint32, b []byte) uint32 { return crc32.Update(crc, castagnoli, b) }

// Header says what a frame is and where it belongs.
type Header struct {
	Kind   Kind
	Number uint64
	Index  uint32
}

// Seal fills in the first HeaderSize bytes of b, whose body follows them.
func Seal(b []byte, h Header) []byte { return seal(b, len(b), h) }

// SealAligned is Seal for direct I/O: it pads b within its capacity.
func SealAligned(b []byte, h Header) []byte { return seal(b, Aligned(len(b)), h) }

// Aligned rounds size up to the unit of direct I/O.
func Aligned(size int) int { return (size + vfs.Align - 1) &^ (vfs.Align - 1) }

func seal(b []byte, padded int, h Header) []byte {
	length := len(b)
	b = b[:padded]
	clear(b[length:])
	copy(b[4:], magic)
	le.PutUint16(b[8:], Version)
	le.PutUint16(b[10:], uint16(h.Kind))
	le.PutUint32(b[12:], uint32(length-HeaderSize))
	le.PutUint64(b[16:], h.Number)
	le.PutUint32(b[24:], h.Index)
	le.PutUint32(b[28:], uint32(padded))
	le.PutUint32(b, Checksum(0, b[4:]))
	return b
}

// SizeOf returns the size that a frame's first HeaderSize bytes claim for it.
func SizeOf(header []byte) int { return int(le.Uint32(header[28:])) }

// Open checks that b is exactly one frame, and returns its header and body.
func Open(path string, b []byte) (Header, []byte, error) {
	if len(b) < HeaderSize || string(b[4:8]) != magic || le.Uint32(b) != Checksum(0, b[4:]) {
		return Header{}, nil, Damaged(path, "a checksum does not match")
	}
	if err := CheckVersion(path, le.Uint16(b[8:])); err != nil {
		return Header{}, nil, err
	}
	length := int(le.Uint32(b[12:]))
	if SizeOf(b) != len(b) || length > len(b)-HeaderSize {
		return Header{}, nil, Damaged(path, "a frame has the wrong length")
	}
	return Header{Kind(le.Uint16(b[10:])), le.Uint64(b[16:]), le.Uint32(b[24:])}, b[HeaderSize:][:length], nil
}

// OpenAs is Open for a frame that must be of one kind.
func OpenAs(path string, b []byte, kind Kind) (Header, []byte, error) {
	header, body, err := Open(path, b)
	if err == nil && header.Kind != kind {
		return Header{}, nil, Damaged(path, "it holds a frame from elsewhere")
	}
	return header, body, err
}
