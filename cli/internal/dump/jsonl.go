package dump

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"
	"unicode/utf8"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

// record is one line. Its key, and its value or hash, each come as text or as base64.
type record struct {
	Key         *string         `json:"key,omitempty"`
	KeyBase64   []byte          `json:"key_base64,omitempty"`
	Value       *string         `json:"value,omitempty"`
	ValueBase64 []byte          `json:"value_base64,omitempty"`
	Hash        json.RawMessage `json:"hash,omitempty"`
	HashBase64  json.RawMessage `json:"hash_base64,omitempty"`
	DeadlineMS  *int64          `json:"deadline_ms,omitempty"`
}

// JSONWriter returns a function that writes an item as one line of JSON.
func JSONWriter(w io.Writer) func(client.Item) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return func(item client.Item) error {
		var r record
		r.Key, r.KeyBase64 = textOrBinary(item.Key)
		if !item.IsHash {
			r.Value, r.ValueBase64 = textOrBinary(item.Value)
		} else if object, inBase64 := hashObject(item.Fields); inBase64 {
			r.HashBase64 = object
		} else {
			r.Hash = object
		}
		if !item.Deadline.IsZero() {
			r.DeadlineMS = new(item.Deadline.UnixMilli())
		}
		return encoder.Encode(&r)
	}
}

func textOrBinary(data []byte) (*string, []byte) {
	if isText(data) {
		return new(string(data)), nil
	}
	return nil, data
}

type jsonReader struct{ objects rows.Objects }

func (j jsonReader) Read(write *feed.Write) error {
	line, err := j.objects.Next()
	if err != nil {
		return err
	}
	*write = feed.Write{Kind: feed.Set, Line: j.objects.Number()}
	if err := parseRecord(line, write); err != nil {
		return &rows.BadRow{Line: write.Line, Err: err}
	}
	return nil
}

func parseRecord(line []byte, write *feed.Write) (err error) {
	if !utf8.Valid(line) { // the decoder would replace the bytes silently
		return fmt.Errorf("the line is %w", rows.ErrNotUTF8)
	}
	var r record
	decoder := json.NewDecoder(bytes.NewReader(line))
	decoder.DisallowUnknownFields() // a misspelt deadline would make a key immortal
	if err := decoder.Decode(&r); err != nil {
		// Not wrapped: an io.EOF here is not the end of the input.
		return errors.New("not a line that export wrote: " + err.Error())
	}
	if len(bytes.TrimSpace(line[decoder.InputOffset():])) > 0 {
		return errors.New("each line must be one JSON object, but more follows")
	}
	if write.Key, err = oneOf("key", r.Key, r.KeyBase64); err != nil {
		return err
	}
	if err := r.parseValue(write); err != nil {
		return err
	}
	if r.DeadlineMS != nil {
		if *r.DeadlineMS <= 0 {
			return fmt.Errorf("deadline_ms is %d: leave it out for a key that never expires", *r.DeadlineMS)
		}
		write.Deadline = time.UnixMilli(*r.DeadlineMS)
	}
	return nil
}

func (r *record) parseValue(write *feed.Write) (err error) {
	switch {
	case r.Hash == nil && r.HashBase64 == nil:
		write.Value, err = oneOf("value", r.Value, r.ValueBase64)
	case r.Value != nil, r.ValueBase64 != nil, r.Hash != nil && r.HashBase64 != nil:
		err = errors.New(`the object must have only one of "value", "value_base64", "hash" and "hash_base64"`)
	case r.Hash != nil:
		write.Kind = feed.SetHash
		write.Fields, err = parseHashObject(r.Hash, false)
	default:
		write.Kind = feed.SetHash
		write.Fields, err = parseHashObject(r.HashBase64, true)
	}
	return err
}

func oneOf(name string, text *string, binary []byte) ([]byte, error) {
	if (text == nil) == (binary == nil) {
		return nil, fmt.Errorf("the object must have one of %q and %q", name, name+"_base64")
	}
	if text != nil {
		return []byte(*text), nil
	}
	return binary, nil
}
