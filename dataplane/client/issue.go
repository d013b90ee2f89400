package client

import (
	"math"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// maxOffset is the last place in a value where a 64-bit integer fits.
const maxOffset = MaxValue - 8

// offsetOf keeps an offset that is out of range so, for enqueue to refuse.
func offsetOf(offset int) uint32 { return uint32(min(uint(offset), maxOffset+1)) }

// Get reads a key into Result.Value, or fails with [ErrNotFound].
func (s *Session) Get(key []byte, done Callback) {
	s.issue(&op.Op{Code: op.Get, Key: key}, done)
}

// Set writes a key, which expires after ttl unless that is zero.
func (s *Session) Set(key, value []byte, ttl time.Duration, done Callback) {
	s.issue(&op.Op{Code: op.Set, Key: key, Value: value, Deadline: s.atlas.deadlineIn(ttl)}, done)
}

// SetUntil writes a key, which expires when the nodes' clock reaches deadline,
// unless that is zero.
func (s *Session) SetUntil(key, value []byte, deadline time.Time, done Callback) {
	s.issue(&op.Op{Code: op.Set, Key: key, Value: value, Deadline: deadlineAt(deadline)}, done)
}

// SetIfAbsent is Set, but fails with [ErrMismatch] if the key exists.
func (s *Session) SetIfAbsent(key, value []byte, ttl time.Duration, done Callback) {
	s.issue(&op.Op{Code: op.SetIfAbsent, Key: key, Value: value, Deadline: s.atlas.deadlineIn(ttl)}, done)
}

// Delete removes a key, or fails with [ErrNotFound].
func (s *Session) Delete(key []byte, done Callback) {
	s.issue(&op.Op{Code: op.Delete, Key: key}, done)
}

// Expire has a key expire after ttl, or never if that is zero. It fails with
// [ErrNotFound] if there is no such key.
func (s *Session) Expire(key []byte, ttl time.Duration, done Callback) {
	s.issue(&op.Op{Code: op.Expire, Key: key, Deadline: s.atlas.deadlineIn(ttl)}, done)
}

// Deadline reads when a key expires into Result.Int, in milliseconds since the
// Unix epoch or as zero for never. It fails with [ErrNotFound] if there is no such key.
func (s *Session) Deadline(key []byte, done Callback) {
	s.issue(&op.Op{Code: op.GetDeadline, Key: key}, done)
}

// Incr is [Client.Incr], with the sum in Result.Int.
func (s *Session) Incr(key []byte, by int64, done Callback) {
	s.issue(&op.Op{Code: op.Incr, Key: key, Int: by}, done)
}

// IncrFloat is [Client.IncrFloat], with the sum in Result.Float.
func (s *Session) IncrFloat(key []byte, by float64, done Callback) {
	s.issue(&op.Op{Code: op.IncrFloat, Key: key, Int: int64(math.Float64bits(by))}, done)
}

// AddAt is [Client.AddAt], with the sum in Result.Int.
func (s *Session) AddAt(key []byte, offset int, by int64, done Callback) {
	s.issue(&op.Op{Code: op.AddAt, Key: key, Offset: offsetOf(offset), Int: by}, done)
}

// Min is [Client.Min], with what the key now holds in Result.Int.
func (s *Session) Min(key []byte, v int64, done Callback) {
	s.issue(&op.Op{Code: op.Min, Key: key, Int: v}, done)
}

// Max is [Client.Max], with what the key now holds in Result.Int.
func (s *Session) Max(key []byte, v int64, done Callback) {
	s.issue(&op.Op{Code: op.Max, Key: key, Int: v}, done)
}

// Append is [Client.Append], with the new length in Result.Int.
func (s *Session) Append(key, suffix []byte, done Callback) {
	s.issue(&op.Op{Code: op.Append, Key: key, Value: suffix}, done)
}

// CompareAndSwap writes value if the key holds expected, and otherwise fails
// with [ErrMismatch] or [ErrNotFound].
func (s *Session) CompareAndSwap(key, expected, value []byte, done Callback) {
	s.issue(&op.Op{Code: op.CompareAndSwap, Key: key, Field: expected, Value: value}, done)
}
