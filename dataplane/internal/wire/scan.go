package wire

import (
	"encoding/binary"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// MaxGlob is the length limit of a scan's pattern.
const MaxGlob = 1024

// Scan asks for keys at positions from From up to To, all within View's slots.
type Scan struct {
	View     view.Number
	From, To op.Position
	Values   bool
	// Glob is a Redis pattern that keys must match, or empty for all keys.
	Glob []byte
}

// Append appends s as a frame.
func (s Scan) Append(b []byte) []byte {
	body := le.AppendUint64(Begin(b, TypeScan), uint64(s.View))
	body = le.AppendUint64(le.AppendUint64(body, uint64(s.From)), uint64(s.To))
	return finish(appendBytes(appendBool(body, s.Values), s.Glob), len(b))
}

// ParseScan decodes the body of a Scan frame.
func ParseScan(body []byte) (Scan, error) {
	d := decoder{rest: body}
	s := Scan{view.Number(d.uint64()), op.Position(d.uint64()), op.Position(d.uint64()), d.byte() == 1, d.bytes(MaxGlob)}
	if s.From >= s.To || s.To > op.End {
		d.fail()
	}
	return s, d.end()
}

// PagePrefix is the length of a Page frame before its first item.
const PagePrefix = HeaderSize + 8

// MaxItemOverhead is the most that an item takes beside its key and value.
const MaxItemOverhead = 1 + 3*binary.MaxVarintLen64

// Item is one key that a scan found.
type Item struct {
	// Value is a string, or a hash as package fields lays it out.
	Key, Value []byte
	Deadline   op.Time
	IsHash     bool
}

// PutPage fills the first PagePrefix bytes of frame, whose items follow them.
func PutPage(frame []byte, next op.Position) {
	frame[HeaderSize-1] = byte(TypePage)
	le.PutUint64(frame[HeaderSize:], uint64(next))
	End(frame, 0)
}

// ParsePage splits the body of a Page frame from its items.
func ParsePage(body []byte) (next op.Position, items []byte, err error) {
	d := decoder{rest: body}
	next = op.Position(d.uint64())
	return next, d.rest, d.err()
}

// Append appends the item to a page.
func (i Item) Append(b []byte) []byte {
	return binary.AppendUvarint(appendBytes(appendBytes(appendBool(b, i.IsHash), i.Key), i.Value), uint64(i.Deadline))
}

// ParseItem decodes the first item of b, and returns what follows it.
func ParseItem(b []byte) (Item, []byte, error) {
	d := decoder{rest: b}
	isHash := d.uvarint(1) == 1
	item := Item{d.bytes(op.MaxKey), d.bytes(op.MaxValue), d.time(), isHash}
	return item, d.rest, d.err()
}
