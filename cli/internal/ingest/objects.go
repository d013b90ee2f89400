package ingest

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/remudadb/remuda/cli/internal/rows"
)

// objects reads named fields from JSON.
type objects struct {
	texts rows.Objects
	names []string
	cells [][]byte
	// endsInNumber is whether the last cell was a number of JSON's, whose mark is a point anywhere.
	endsInNumber bool
}

func newObjects(texts rows.Objects, names []string) *objects {
	return &objects{texts: texts, names: names, cells: make([][]byte, len(names))}
}

func (o *objects) Line() int64 { return o.texts.Number() }

func (o *objects) Next() ([][]byte, error) {
	line, err := o.texts.Next()
	if err != nil {
		return nil, err
	}
	if err := o.extract(line); err != nil {
		return nil, &rows.BadRow{Line: o.Line(), Err: err}
	}
	return o.cells, nil
}

func (o *objects) extract(line []byte) error {
	if !json.Valid(line) { // gjson checks nothing as it searches
		return fmt.Errorf("each row must be one JSON object: %w", json.Unmarshal(line, new(any)))
	}
	object := gjson.ParseBytes(line)
	if !object.IsObject() {
		return errors.New("each row must be one JSON object")
	}
	for i, name := range o.names {
		value, count := find(object, name, func(a, b string) bool { return a == b })
		if count == 0 {
			value, count = find(object, name, strings.EqualFold)
		}
		o.endsInNumber = value.Type == gjson.Number
		switch {
		case count == 0:
			return fmt.Errorf("the object has no field %q", name)
		case count > 1:
			return fmt.Errorf("the object has the field %q twice", name)
		case value.Type == gjson.Null, value.Type == gjson.JSON:
			return fmt.Errorf("the field %q is %.40s, not text or a number", name, value.Raw)
		case value.Type == gjson.String:
			o.cells[i] = append(o.cells[i][:0], value.Str...)
		default: // as written: a float64 would round a long id
			o.cells[i] = append(o.cells[i][:0], value.Raw...)
		}
	}
	return nil
}

// find counts the fields that a name reaches, and returns one. A dot in the
// name is either part of a field's own name or a step into an object.
func find(object gjson.Result, name string, equal func(a, b string) bool) (found gjson.Result, count int) {
	object.ForEach(func(key, value gjson.Result) bool {
		if n := len(key.Str); equal(key.Str, name) {
			found, count = value, count+1
		} else if n < len(name) && name[n] == '.' && equal(key.Str, name[:n]) && value.IsObject() {
			if inner, more := find(value, name[n+1:], equal); more > 0 {
				found, count = inner, count+more
			}
		}
		return true
	})
	return found, count
}
