package backup

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
)

// valueType says how to read a record's value. A record is
//
//	type | key's length | value's length | deadline | key | value
//
// The type is a byte, and the numbers are unsigned varints. The deadline is in
// milliseconds since the Unix epoch, or zero for never.
type valueType byte

const (
	// stringType covers counters too, which a scan gives in decimal.
	stringType valueType = iota + 1
	// hashType has each field's name and value, each after its length.
	hashType
)

const (
	maxRecordOverhead = 1 + 3*binary.MaxVarintLen64
	// maxHash allows for counters, which take up to 20 bytes here and 8 in a node.
	maxHash = 3 * client.MaxValue
)

// record is an item with its value in the form that a part holds.
type record struct {
	kind       valueType
	key, value []byte
	deadline   time.Time
}

// recordOf may use scratch for the value.
func recordOf(item client.Item, scratch *[]byte) record {
	if !item.IsHash {
		return record{stringType, item.Key, item.Value, item.Deadline}
	}
	value := (*scratch)[:0]
	for _, f := range item.Fields {
		for _, text := range [...][]byte{f.Name, f.Value} {
			value = append(binary.AppendUvarint(value, uint64(len(text))), text...)
		}
	}
	*scratch = value
	return record{hashType, item.Key, value, item.Deadline}
}

func (r record) append(b []byte) []byte {
	var deadline uint64
	if !r.deadline.IsZero() {
		deadline = uint64(r.deadline.UnixMilli())
	}
	b = append(b, byte(r.kind))
	for _, number := range [...]uint64{uint64(len(r.key)), uint64(len(r.value)), deadline} {
		b = binary.AppendUvarint(b, number)
	}
	return append(append(b, r.key...), r.value...)
}

// eachRecord visits the records in the body of the part at path. Items point into body.
func eachRecord(path string, body []byte, visit func(client.Item)) error {
	for len(body) > 0 {
		kind, limit := valueType(body[0]), uint64(client.MaxValue)
		if kind == hashType {
			limit = maxHash
		} else if kind != stringType {
			return fmt.Errorf("%s holds a value of type %d, which this release does not know: use a newer release", path, kind)
		}
		body = body[1:]
		var numbers [3]uint64
		for i := range numbers {
			number, size := binary.Uvarint(body)
			if size <= 0 {
				return frame.Damaged(path, "a record is cut short")
			}
			numbers[i], body = number, body[size:]
		}
		key, value, deadline := numbers[0], numbers[1], int64(numbers[2])
		if key > client.MaxKey || value > limit || key+value > uint64(len(body)) || deadline < 0 {
			return frame.Damaged(path, "a record is out of bounds")
		}
		item := client.Item{Key: body[:key], Value: body[key:][:value]}
		if kind == hashType {
			fields, err := parseFields(item.Value)
			if err != nil {
				return frame.Damaged(path, "key %.80q: %v", item.Key, err)
			}
			item = client.Item{Key: item.Key, IsHash: true, Fields: fields}
		}
		if deadline != 0 {
			item.Deadline = time.UnixMilli(deadline)
		}
		visit(item)
		body = body[key+value:]
	}
	return nil
}

func parseFields(value []byte) (fields []client.Field, err error) {
	for len(value) > 0 {
		var pair [2][]byte
		for i := range pair {
			length, size := binary.Uvarint(value)
			if size <= 0 || length > uint64(len(value)-size) {
				return nil, fmt.Errorf("field %d is cut short", len(fields)+1)
			}
			pair[i], value = value[size:][:length], value[size:][length:]
		}
		fields = append(fields, client.Field{Name: pair[0], Value: pair[1]})
	}
	return fields, client.CheckHash(fields)
}
