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

// stringType covers counters too, which a scan gives in decimal.
const stringType valueType = 1

const maxRecordOverhead = 1 + 3*binary.MaxVarintLen64

func appendRecord(b []byte, item client.Item) []byte {
	var deadline uint64
	if !item.Deadline.IsZero() {
		deadline = uint64(item.Deadline.UnixMilli())
	}
	b = append(b, byte(stringType))
	for _, number := range [...]uint64{uint64(len(item.Key)), uint64(len(item.Value)), deadline} {
		b = binary.AppendUvarint(b, number)
	}
	return append(append(b, item.Key...), item.Value...)
}

// eachRecord visits the records in the body of the part at path. Items point into body.
func eachRecord(path string, body []byte, visit func(client.Item)) error {
	for len(body) > 0 {
		if t := valueType(body[0]); t != stringType {
			return fmt.Errorf("%s holds a value of type %d, which this release does not know: use a newer release", path, t)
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
		if key > client.MaxKey || value > client.MaxValue || key+value > uint64(len(body)) || deadline < 0 {
			return frame.Damaged(path, "a record is out of bounds")
		}
		item := client.Item{Key: body[:key], Value: body[key:][:value]}
		if deadline != 0 {
			item.Deadline = time.UnixMilli(deadline)
		}
		visit(item)
		body = body[key+value:]
	}
	return nil
}
