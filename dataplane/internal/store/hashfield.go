package store

import (
	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// decideField is decide for an operation on one field of a hash, which is empty
// if there is none. The change's data lies in the scratch until its next use.
func (s *scratch) decideField(o *op.Op, hash []byte, deadline op.Time) (change, result) {
	f, found := fields.Find(hash, o.Field)
	next, report := change{kind: record.Hash, deadline: deadline, base: hash, offset: f.Start, growing: len(hash) > 0}, result{status: op.Int}
	switch o.Code {
	case op.SetField:
		if !found {
			report.value = 1
		}
		next.data = fields.Append(s.take(len(o.Field)+len(o.Value)+fields.MaxOverhead), o.Field, o.Value)
	case op.DeleteField:
		if !found {
			return change{}, result{status: op.NotFound}
		} else if f.End-f.Start == len(hash) {
			return change{kind: record.Tombstone}, result{}
		}
		report = result{}
	default:
		before, ok := f.Int()
		if found && !ok {
			return change{}, result{status: op.NotInteger}
		}
		if report.value, ok = number.AddInt(before, o.Int); !ok {
			return change{}, result{status: op.Overflow}
		}
		if offset, isCounter := f.CounterOffset(); isCounter {
			be.PutUint64(s.word[:], uint64(report.value))
			next.length, next.offset, next.data = len(hash), offset, s.word[:]
			return next, report
		}
		next.data = fields.AppendCounter(s.take(len(o.Field)+fields.MaxOverhead), o.Field, report.value)
	}
	if next.length = len(hash) - (f.End - f.Start) + len(next.data); next.length > op.MaxValue {
		return change{}, result{status: op.TooLarge}
	}
	if next.length != len(hash) && f.End < len(hash) {
		// The fields that follow move.
		s.spliced = s.pool.Grow(s.spliced[:len(next.data)], len(hash)-f.End)
		next.data = append(s.spliced, hash[f.End:]...)
	}
	return next, report
}

// take returns the scratch's pooled buffer, empty and with room for size bytes.
func (s *scratch) take(size int) []byte {
	s.spliced = s.pool.Grow(s.spliced[:0], size)
	return s.spliced
}

// release gives the pooled buffer back.
func (s *scratch) release() {
	if s.spliced != nil {
		s.pool.Put(s.spliced)
		s.spliced = nil
	}
}
