package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

// change describes a key's next version. Its value is base, cut or filled with
// zeros to length, with data written at offset. The zero change is no change.
type change struct {
	kind     record.Kind // Tombstone deletes the key
	deadline op.Time
	length   int
	base     []byte
	offset   int
	data     []byte
	// growing asks for slack, since the value is likely to grow again.
	growing bool
}

// result is what an operation reports once its change is made.
type result struct {
	status op.Status
	value  int64
}

// scratch holds the small values that decide makes.
type scratch struct {
	text [20]byte
	word [8]byte
	sum  [400]byte // a float64 in plain decimal
	// spliced is a buffer from pool, or nil.
	spliced []byte
	pool    *mem.Pool
}

// decide works out what a write does to a key's live record, which is nil if
// there is none. It changes nothing but the scratch.
func (s *scratch) decide(o *op.Op, old record.Record, now op.Time) (change, result) {
	var deadline op.Time
	if old != nil {
		if deadline = old.Deadline(); !suits(o.Code, old) {
			return change{}, result{status: op.WrongType}
		}
	}
	switch o.Code {
	case op.SetHash:
		return change{kind: record.Hash, deadline: o.Deadline, length: len(o.Value), data: o.Value}.unlessExpired(now), result{}
	case op.SetField, op.IncrField, op.DeleteField:
		return s.decideField(o, s.textOf(old), deadline)
	case op.SetIfAbsent:
		if old != nil {
			return change{}, result{status: op.Mismatch}
		}
		return replacement(o.Value, o.Deadline).unlessExpired(now), result{}
	case op.Set:
		return replacement(o.Value, o.Deadline).unlessExpired(now), result{}
	case op.Incr, op.Min, op.Max:
		return s.count(o, old, deadline)
	case op.IncrFloat:
		return s.addFloat(o, old, deadline)
	case op.AddAt:
		return s.addAt(o, old, deadline)
	case op.Append:
		base := s.textOf(old)
		next := change{record.Bytes, deadline, len(base) + len(o.Value), base, len(base), o.Value, old != nil}
		if next.length > op.MaxValue {
			return change{}, result{status: op.TooLarge}
		}
		return next, result{op.Int, int64(next.length)}
	default:
	}

	switch {
	case old == nil:
		return change{}, result{status: op.NotFound}
	case o.Code == op.Expire:
		next := change{kind: old.Header().Kind(), deadline: o.Deadline, length: len(old.Value()), base: old.Value()}
		return next.unlessExpired(now), result{}
	case o.Code == op.Delete:
		return change{kind: record.Tombstone}, result{}
	case bytes.Equal(s.textOf(old), o.Field):
		return replacement(o.Value, deadline), result{}
	}
	return change{}, result{status: op.Mismatch}
}

// suits reports whether an operation can work on a record's type.
func suits(code op.Code, r record.Record) bool {
	switch code {
	case op.Set, op.SetIfAbsent, op.SetHash, op.Delete, op.Expire, op.GetDeadline:
		return true
	default:
		return (code > op.SetHash) == (r.Header().Kind() == record.Hash)
	}
}

// header returns that of the record that the change makes.
func (c *change) header(slot view.Slot, keyLen int, chained bool) record.Header {
	h := record.NewHeader(c.kind, slot, keyLen, c.length, c.deadline).WithChained(chained)
	if c.growing {
		return h.WithSlack()
	}
	return h
}

func replacement(value []byte, deadline op.Time) change {
	return change{kind: record.Bytes, deadline: deadline, length: len(value), data: value}
}

func (c change) unlessExpired(now op.Time) change {
	if c.deadline != 0 && c.deadline <= now {
		return change{kind: record.Tombstone}
	}
	return c
}

// textOf returns a record's value as users see it; nil has an empty one.
func (s *scratch) textOf(r record.Record) []byte {
	switch {
	case r == nil:
		return nil
	case r.Header().Kind() == record.Counter:
		return strconv.AppendInt(s.text[:0], int64(be.Uint64(r.Value())), 10)
	}
	return r.Value()
}

func (s *scratch) count(o *op.Op, old record.Record, deadline op.Time) (change, result) {
	n := o.Int
	if old != nil {
		before, ok := integerOf(old)
		if !ok {
			return change{}, result{status: op.NotInteger}
		}
		switch o.Code {
		case op.Min:
			n = min(before, n)
		case op.Max:
			n = max(before, n)
		default:
			if n, ok = number.AddInt(before, n); !ok {
				return change{}, result{status: op.Overflow}
			}
		}
		if n == before {
			return change{}, result{op.Int, n}
		}
	}
	be.PutUint64(s.word[:], uint64(n))
	return change{kind: record.Counter, deadline: deadline, length: len(s.word), data: s.word[:]}, result{op.Int, n}
}

func integerOf(r record.Record) (int64, bool) {
	if r.Header().Kind() == record.Counter {
		return int64(be.Uint64(r.Value())), true
	}
	return number.ParseInt(r.Value())
}

func (s *scratch) addFloat(o *op.Op, old record.Record, deadline op.Time) (change, result) {
	before := s.textOf(old)
	if old == nil {
		before = append(s.text[:0], '0')
	}
	text, sum, err := number.AddFloat(s.sum[:0], before, math.Float64frombits(uint64(o.Int)))
	switch {
	case errors.Is(err, number.ErrNotFloat):
		return change{}, result{status: op.NotFloat}
	case err != nil:
		return change{}, result{status: op.Overflow}
	}
	// A sum's text gains and loses digits all the time; slack keeps it in place.
	next := replacement(text, deadline)
	next.growing = true
	return next, result{op.Float, int64(math.Float64bits(sum))}
}

func (s *scratch) addAt(o *op.Op, old record.Record, deadline op.Time) (change, result) {
	base, offset := s.textOf(old), int(o.Offset)
	if offset+len(s.word) > op.MaxValue {
		return change{}, result{status: op.TooLarge}
	}
	s.word = [8]byte{}
	copy(s.word[:], base[min(offset, len(base)):])
	n, ok := number.AddInt(int64(be.Uint64(s.word[:])), o.Int)
	if !ok {
		return change{}, result{status: op.Overflow}
	}
	be.PutUint64(s.word[:], uint64(n))
	return change{record.Bytes, deadline, max(len(base), offset+len(s.word)), base, offset, s.word[:], false}, result{op.Int, n}
}
