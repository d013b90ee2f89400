// Package frame is the checksummed, versioned envelope around what the journal
// and checkpoints store, and what peers send each other.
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
	"io"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Version is the format version of every file in a data directory.
const Version = 1

// HeaderSize is the room that a buffer leaves before its body for Seal.
const HeaderSize = 32

const (
	magic = "RMDA"
	// maxSize keeps a damaged header from claiming much memory.
	maxSize = 256 << 20
)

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

// Kind says what a frame holds.
type Kind uint16

// The kinds.
const (
	Manifest Kind = iota + 1
	JournalHead
	JournalRuns
	JournalCommit
	CheckpointItems
	Legacy
	PeerRequest
	PeerAnswer
	LogSeal
	TierID
)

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

// Frame is an aligned frame that was read into a pooled buffer.
type Frame struct {
	Header
	Body []byte
	// Buffer goes back to the pool when Body is no longer needed.
	Buffer []byte
}

// Reader reads the aligned frames of a Direct file in order.
type Reader struct {
	File io.ReaderAt
	Path string
	Pool *mem.Pool
	// Offset is where the next frame starts, and Size where the file ends.
	Offset, Size int64
}

// Next returns the next frame, or io.EOF at the end of the file.
func (r *Reader) Next() (Frame, error) {
	if r.Offset == r.Size {
		return Frame{}, io.EOF
	}
	if r.Size-r.Offset < vfs.Align {
		return Frame{}, Damaged(r.Path, "it is cut short at byte %d", r.Size)
	}
	first := r.Pool.Get(vfs.Align)
	if _, err := r.File.ReadAt(first, r.Offset); err != nil {
		r.Pool.Put(first)
		return Frame{}, err
	}
	size := SizeOf(first)
	if size == 0 || size%vfs.Align != 0 || size > maxSize || int64(size) > r.Size-r.Offset {
		r.Pool.Put(first)
		return Frame{}, Damaged(r.Path, "the frame at byte %d is cut short or has no header", r.Offset)
	}
	f := Frame{Buffer: r.Pool.Grow(first, size-vfs.Align)[:size]}
	var err error
	if size > vfs.Align {
		_, err = r.File.ReadAt(f.Buffer[vfs.Align:], r.Offset+vfs.Align)
	}
	if err == nil {
		f.Header, f.Body, err = Open(r.Path, f.Buffer)
	}
	if err != nil {
		r.Pool.Put(f.Buffer)
		return Frame{}, err
	}
	r.Offset += int64(size)
	return f, nil
}
