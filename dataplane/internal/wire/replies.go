package wire

import (
	"encoding/binary"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// RepliesPrefix is the length of a Replies frame before its first result.
const RepliesPrefix = HeaderSize + 8

// MaxResultOverhead is the most that a seek and a result take, beside a value.
const MaxResultOverhead = 9 + 9

// seek stands in the place of a status, and gives the next result's serial.
const seek = 255

// PutReplies fills the first RepliesPrefix bytes of frame, whose results follow
// them. See End for trailing.
func PutReplies(frame []byte, commit op.Commit, trailing int) {
	frame[HeaderSize-1] = byte(TypeReplies)
	le.PutUint64(frame[HeaderSize:], uint64(commit))
	End(frame, trailing)
}

// AppendSeek says which operation the next result is for.
func AppendSeek(b []byte, serial op.Serial) []byte {
	return le.AppendUint64(append(b, seek), uint64(serial))
}

// AppendResult appends the result of an executed operation.
func AppendResult(b []byte, o *op.Op) []byte {
	b = append(b, byte(o.Status))
	if o.Status == op.Int || o.Status == op.Float {
		return le.AppendUint64(b, uint64(o.Int))
	}
	if o.Status == op.Value {
		return appendBytes(b, o.Value)
	}
	return b
}

// AppendValueHeader appends a Value result but for the value's bytes.
func AppendValueHeader(b []byte, size int) []byte {
	return binary.AppendUvarint(append(b, byte(op.Value)), uint64(size))
}

// AppendWithoutValues appends a well-formed Replies frame, with each value
// replaced by "result lost". It is never longer, so b may end where frame starts.
func AppendWithoutValues(b, frame []byte) []byte {
	start, results := len(b), ParseReplies(frame[HeaderSize:])
	b = append(b, frame[:RepliesPrefix]...)
	for next := op.Serial(0); results.Next(); next = results.Serial + 1 {
		if len(b) == start+RepliesPrefix || results.Serial != next {
			b = AppendSeek(b, results.Serial)
		}
		if results.Status == op.Value {
			results.Status = op.Lost
		}
		b = AppendResult(b, &op.Op{Status: results.Status, Int: results.Int})
	}
	return finish(b, start)
}

// Results walks the results of a Replies frame.
type Results struct {
	Commit op.Commit
	// These describe the result that Next stopped at. Int and Value hold what
	// Status calls for, and are stale otherwise.
	Serial op.Serial
	Status op.Status
	Int    int64
	Value  []byte

	d decoder
}

// ParseReplies starts to walk the body of a Replies frame.
func ParseReplies(body []byte) Results {
	r := Results{d: decoder{rest: body}}
	r.Commit = op.Commit(r.d.uint64())
	if len(r.d.rest) > 0 && r.d.rest[0] != seek {
		r.d.fail()
	}
	return r
}

// Next moves to the next result, and reports whether there is one.
func (r *Results) Next() bool {
	r.Serial++
	if b := r.d.rest; len(b) >= 9 && op.Status(b[0]) == op.Int {
		r.Status, r.Int, r.d.rest = op.Int, int64(le.Uint64(b[1:])), b[9:]
		return true
	}
	for len(r.d.rest) > 0 {
		switch r.Status = op.Status(r.d.byte()); {
		case r.Status == seek:
			r.Serial = op.Serial(r.d.uint64())
			continue
		case r.Status == op.Int || r.Status == op.Float:
			r.Int = int64(r.d.uint64())
		case r.Status == op.Value:
			r.Value = r.d.bytes(op.MaxValue)
		case r.Status == op.Pending || !r.Status.Known():
			r.d.fail()
		}
		return !r.d.bad
	}
	return false
}

// Err reports whether Next stopped at malformed bytes.
func (r *Results) Err() error { return r.d.err() }
