// Package sealed stores small values with a checksum and a format version.
//
//	"RMDM" | u32 version | JSON | u32 CRC-32C of all that precedes it
//
// Integers are little-endian. Every version keeps this envelope, which is how
// a newer format is told from damage.
package sealed

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

const (
	magic        = "RMDM"
	headerBytes  = len(magic) + 4
	trailerBytes = 4

	// MaxBytes bounds a sealed value.
	MaxBytes = 64 << 20
)

// ErrDamaged means that stored bytes are not the ones that were written.
var ErrDamaged = errors.New("damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Format names one kind of value and the newest version that this build knows.
type Format struct {
	Name    string
	Version uint32
}

// Seal encodes value.
func (f Format) Seal(value any) ([]byte, error) {
	body, err := json.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("encode %s: %w", f.Name, err)
	}
	if headerBytes+len(body)+trailerBytes > MaxBytes {
		return nil, fmt.Errorf("%s is over the limit of %d bytes", f.Name, MaxBytes)
	}
	data := binary.LittleEndian.AppendUint32([]byte(magic), f.Version)
	data = append(data, body...)
	return binary.LittleEndian.AppendUint32(data, crc32.Checksum(data, castagnoli)), nil
}

// Open checks data and decodes it into value.
func (f Format) Open(data []byte, value any) error {
	end := len(data) - trailerBytes
	if end < headerBytes || !bytes.HasPrefix(data, []byte(magic)) ||
		crc32.Checksum(data[:end], castagnoli) != binary.LittleEndian.Uint32(data[end:]) {
		return fmt.Errorf("%w: the %s fails its checksum", ErrDamaged, f.Name)
	}
	if version := binary.LittleEndian.Uint32(data[len(magic):]); version > f.Version {
		return fmt.Errorf("the %s has format version %d, and this build reads up to %d: use a newer remuda",
			f.Name, version, f.Version)
	}
	// A field that is not known means that the value is of another kind.
	decoder := json.NewDecoder(bytes.NewReader(data[headerBytes:end]))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(value); err != nil {
		return fmt.Errorf("%w: not a %s: %w", ErrDamaged, f.Name, err)
	}
	return nil
}
