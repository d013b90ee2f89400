package client

import (
	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/number"
)

// Field is one field of a hash.
type Field struct{ Name, Value []byte }

// CheckHash returns [ErrInvalidHash] if there is no field or a name comes twice,
// and [ErrTooLarge] if the fields take more than [MaxValue] bytes. Each takes
// its name, its value and 2 to 8 bytes more.
func CheckHash(hash []Field) error {
	_, err := encodeHash(hash)
	return err
}

func encodeHash(hash []Field) ([]byte, error) {
	if len(hash) == 0 {
		return nil, errNoFields
	}
	var encoded []byte
	for _, f := range hash {
		if len(f.Name)+len(f.Value) > MaxValue {
			return nil, errHashTooLarge
		}
		// Taking the shorter form means that any hash that was read can be written back.
		const counterSize = 8
		if n, ok := number.ParseInt(f.Value); ok && len(f.Value) > counterSize {
			encoded = fields.AppendCounter(encoded, f.Name, n)
		} else {
			encoded = fields.Append(encoded, f.Name, f.Value)
		}
		if len(encoded) > MaxValue {
			return nil, errHashTooLarge
		}
	}
	if !fields.Valid(encoded) {
		return nil, errFieldTwice
	}
	return encoded, nil
}

// decodeHash copies the fields, so that they outlive the frame that they came in.
func decodeHash(encoded []byte) []Field {
	if len(encoded) == 0 {
		return nil
	}
	hash, text := make([]Field, 0, fields.Count(encoded)), make([]byte, 0, len(encoded))
	keep := func(data []byte) []byte {
		text = append(text, data...)
		return text[len(text)-len(data) : len(text) : len(text)]
	}
	var scratch [20]byte
	for f := range fields.All(encoded) {
		hash = append(hash, Field{keep(f.Name), keep(f.Text(&scratch))})
	}
	return hash
}
