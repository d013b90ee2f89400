package wire

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// Batch is what precedes the operations in a Batch frame.
type Batch struct {
	View  view.Number
	First op.Serial
	// Answered is the serial below which the client has every result.
	Answered op.Serial
	// Replay says that the batch has writes which were answered before a crash.
	// Refusing those would lose them.
	Replay bool
}

// BatchPrefix is the length of a Batch frame before its first operation.
const BatchPrefix = HeaderSize + 25

// Put fills the first BatchPrefix bytes of frame, whose operations follow them.
func (h Batch) Put(frame []byte) {
	b := le.AppendUint64(Begin(frame[:0], TypeBatch), uint64(h.View))
	le.PutUint64(frame[len(b):], uint64(h.First))
	le.PutUint64(frame[len(b)+8:], uint64(h.Answered))
	appendBool(frame[:len(b)+16], h.Replay)
	End(frame, 0)
}

// ParseBatch splits the body of a Batch frame from its operations.
func ParseBatch(body []byte) (h Batch, ops []byte, err error) {
	d := decoder{rest: body}
	h = Batch{view.Number(d.uint64()), op.Serial(d.uint64()), op.Serial(d.uint64()), d.byte() == 1}
	return h, d.rest, d.err()
}

// AppendOp appends an operation, which must be within the limits.
func AppendOp(b []byte, o *op.Op) []byte {
	b = appendBytes(append(b, byte(o.Code), byte(o.Slot), byte(o.Slot>>8)), o.Key)
	switch o.Code {
	case op.Incr, op.Min, op.Max:
		return binary.AppendVarint(b, o.Int)
	case op.AddAt:
		return binary.AppendVarint(binary.AppendUvarint(b, uint64(o.Offset)), o.Int)
	case op.IncrFloat:
		return le.AppendUint64(b, uint64(o.Int))
	case op.Set, op.SetIfAbsent, op.SetHash:
		return appendBytes(binary.AppendUvarint(b, uint64(o.Deadline)), o.Value)
	case op.Expire:
		return binary.AppendUvarint(b, uint64(o.Deadline))
	case op.Append:
		return appendBytes(b, o.Value)
	case op.CompareAndSwap, op.SetField:
		return appendBytes(appendBytes(b, o.Field), o.Value)
	case op.IncrField:
		return binary.AppendVarint(appendBytes(b, o.Field), o.Int)
	case op.DeleteField, op.GetField:
		return appendBytes(b, o.Field)
	default:
		return b
	}
}

var errBadOp = fmt.Errorf("%w: an operation is cut short, has an unknown code or slot, or has a key over %d or a value over %d bytes",
	ErrMalformed, op.MaxKey, op.MaxValue)

var errBadHash = fmt.Errorf("%w: a hash must be one or more whole fields, with no name twice", ErrMalformed)

// ParseOp decodes the first operation of b into o, and returns what follows it.
// It sets only the fields that the operation's code uses.
func ParseOp(b []byte, o *op.Op) ([]byte, error) {
	if len(b) < 4 || b[2] >= view.Slots>>8 {
		return nil, errBadOp
	}
	o.Code, o.Slot = op.Code(b[0]), view.Slot(le.Uint16(b[1:]))

	// Short keys with one-byte operands are nearly all of a counting workload.
	if end := 4 + int(b[3]); b[3] < 0x80 && end+2 <= len(b) && b[end] < 0x80 {
		switch {
		case o.Code == op.AddAt && b[end+1] < 0x80:
			o.Key, o.Offset, o.Int = b[4:end], uint32(b[end]), unzigzag(uint64(b[end+1]))
			return b[end+2:], nil
		case o.Code == op.Incr:
			o.Key, o.Int = b[4:end], unzigzag(uint64(b[end]))
			return b[end+1:], nil
		case o.Code == op.Get:
			o.Key = b[4:end]
			return b[end:], nil
		}
	}
	return parseOperands(b[3:], o)
}

// ParseOps decodes operations from b until ops is full. It returns how many were
// whole, even with an error, and what follows them.
func ParseOps(b []byte, ops []op.Op) (n int, rest []byte, err error) {
	for ; n < len(ops) && len(b) > 0; n++ {
		if b, err = ParseOp(b, &ops[n]); err != nil {
			break
		}
	}
	return n, b, err
}

func parseOperands(b []byte, o *op.Op) ([]byte, error) {
	d := decoder{rest: b}
	o.Key = d.bytes(op.MaxKey)
	switch o.Code {
	case op.Get, op.GetDeadline, op.Delete, op.GetHash:
	case op.Incr, op.Min, op.Max:
		o.Int = d.varint()
	case op.AddAt:
		o.Offset, o.Int = uint32(d.uvarint(math.MaxUint32)), d.varint()
	case op.IncrFloat:
		o.Int = int64(d.uint64())
	case op.Set, op.SetIfAbsent:
		o.Deadline, o.Value = d.time(), d.bytes(op.MaxValue)
	case op.Expire:
		o.Deadline = d.time()
	case op.Append:
		o.Value = d.bytes(op.MaxValue)
	case op.CompareAndSwap, op.SetField:
		o.Field, o.Value = d.bytes(op.MaxValue), d.bytes(op.MaxValue)
	case op.IncrField:
		o.Field, o.Int = d.bytes(op.MaxValue), d.varint()
	case op.DeleteField, op.GetField:
		o.Field = d.bytes(op.MaxValue)
	case op.SetHash:
		// The store takes these bytes on trust.
		if o.Deadline, o.Value = d.time(), d.bytes(op.MaxValue); !d.bad && !fields.Valid(o.Value) {
			return nil, errBadHash
		}
	default:
		d.fail()
	}
	if d.bad {
		return nil, errBadOp
	}
	return d.rest, nil
}
