// Package wire encodes and decodes the native protocol, which
// docs/protocol.md describes. It does no I/O. Decoders accept any bytes, and
// what they return points into their input.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

var le = binary.LittleEndian

// Version is the protocol version that this build speaks.
const Version = 1

// Sizes and limits, in bytes but for Window.
const (
	PreambleSize = 8
	HeaderSize   = 5
	// MaxBody fits an operation with the largest key and two of the largest values.
	MaxBody = 2*op.MaxValue + 2*op.MaxKey
	// MaxControlBody bounds every frame from a client but Batch.
	MaxControlBody = 4 << 10
	MaxPassword    = 512
	// Window is how many operations a session may run ahead of its answered serial.
	Window = 1 << 16
)

// magic starts with a byte that no Redis or HTTP request starts with.
const magic = "\xD7RMD"

// ErrMalformed reports bytes that are not what their frame's type calls for.
var ErrMalformed = errors.New("malformed frame")

// Type says what a frame holds.
type Type uint8

// The frame types.
const (
	TypeError Type = iota + 1
	TypeGetMap
	TypeMap
	TypeHello
	TypeWelcome
	TypeBatch
	TypeReplies
	TypeRejected
	TypeSync
	TypeDurable
	TypeBye
	TypeScan
	TypePage
	TypeAuth
)

// AppendPreamble appends what a client sends first.
func AppendPreamble(b []byte) []byte { return le.AppendUint32(append(b, magic...), Version) }

// Starts reports whether a connection's first byte is this protocol's. No text starts with it.
func Starts(first byte) bool { return first == magic[0] }

// CheckPreamble says why a connection that starts with p can't be served.
func CheckPreamble(p [PreambleSize]byte) error {
	if string(p[:len(magic)]) != magic {
		return errors.New("this port speaks Remuda's native protocol")
	}
	if version := le.Uint32(p[len(magic):]); version != Version {
		return fmt.Errorf("the client speaks protocol version %d, and this node speaks version %d", version, Version)
	}
	return nil
}

// ParseHeader returns the type and body length in a frame's first HeaderSize bytes.
func ParseHeader(header []byte) (Type, int, error) {
	kind, size := Type(header[4]), le.Uint32(header)
	if kind < TypeError || kind > TypeAuth {
		return 0, 0, fmt.Errorf("%w: unknown type %d", ErrMalformed, kind)
	}
	limit := uint32(MaxBody)
	switch kind {
	case TypeGetMap, TypeHello, TypeSync, TypeBye, TypeScan:
		limit = MaxControlBody
	case TypeAuth:
		limit = MaxPassword
	default:
	}
	if size > limit {
		return 0, 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, limit)
	}
	return kind, int(size), nil
}

// Begin appends a frame's header. End must follow once the body is appended.
func Begin(b []byte, kind Type) []byte { return append(b, 0, 0, 0, 0, byte(kind)) }

// End sets the length of a frame, given from its header on. The body has
// trailing more bytes, which the caller sends from elsewhere.
func End(frame []byte, trailing int) { le.PutUint32(frame, uint32(len(frame)-HeaderSize+trailing)) }

// AppendEmpty appends a frame without a body: GetMap or Bye.
func AppendEmpty(b []byte, kind Type) []byte { return Begin(b, kind) }

// AppendNumber appends a frame that holds one number: Rejected, Sync or Durable.
func AppendNumber[N op.Serial | op.Commit](b []byte, kind Type, n N) []byte {
	return finish(le.AppendUint64(Begin(b, kind), uint64(n)), len(b))
}

// ParseNumber decodes the body of a frame that holds one number.
func ParseNumber[N op.Serial | op.Commit](body []byte) (N, error) {
	d := decoder{rest: body}
	n := N(d.uint64())
	return n, d.end()
}

func finish(b []byte, start int) []byte {
	End(b[start:], 0)
	return b
}
