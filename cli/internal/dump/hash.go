package dump

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/remudadb/remuda/dataplane/client"
)

// hashObject writes fields as a JSON object, in their order. If any name or value
// is not text, all of them are in base64, which keeps a row within its limit.
func hashObject(fields []client.Field) (object []byte, inBase64 bool) {
	inBase64 = slices.ContainsFunc(fields, func(f client.Field) bool { return !isText(f.Name) || !isText(f.Value) })
	out := bytes.NewBufferString("{")
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	put := func(data []byte, then byte) {
		text := string(data)
		if inBase64 {
			text = base64.StdEncoding.EncodeToString(data)
		}
		_ = encoder.Encode(text)        // a string into a buffer can't fail
		out.Bytes()[out.Len()-1] = then // in place of the encoder's newline
	}
	for _, f := range fields {
		put(f.Name, ':')
		put(f.Value, ',')
	}
	return append(bytes.TrimSuffix(out.Bytes(), []byte(",")), '}'), inBase64
}

var errNotHash = errors.New("a hash must be one JSON object whose values are strings")

// parseHashObject reads tokens, since a map would lose the order and hide a name that comes twice.
func parseHashObject(object []byte, inBase64 bool) ([]client.Field, error) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if first, _ := decoder.Token(); first != json.Delim('{') || !json.Valid(object) || !utf8.Valid(object) {
		return nil, errNotHash
	}
	var fields []client.Field
	for decoder.More() {
		var pair [2][]byte
		for i := range pair {
			token, err := decoder.Token()
			text, ok := token.(string)
			if err != nil || !ok {
				return nil, fmt.Errorf("field %.40q: %w", pair[0], errNotHash)
			}
			if !inBase64 {
				pair[i] = []byte(text)
			} else if pair[i], err = base64.StdEncoding.DecodeString(text); err != nil {
				return nil, fmt.Errorf("%.40q: %w", text, err)
			}
		}
		fields = append(fields, client.Field{Name: pair[0], Value: pair[1]})
	}
	return fields, nil
}
