package store

import (
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// now returns the time by which keys expire. A worker reads it under the key's
// latch, so that no operation finds alive what an earlier one found expired.
func (s *Store) now() op.Time { return op.Time(s.clock.Load()) }

// tick brings the clock up to date.
func (s *Store) tick() op.Time {
	raise(&s.clock, s.config.Now().UnixMilli())
	return s.now()
}

// Now returns a time that no operation so far has seen passed.
func (s *Store) Now() op.Time { return s.tick() }

// alive reports whether a record gives its key a value now.
func (s *Store) alive(r record.Record) bool { return s.aliveAt(r, s.now()) }

func (s *Store) aliveAt(r record.Record, now op.Time) bool {
	if r.Live(now) {
		return true
	}
	// Once a key was seen expired, a crash must not take the clock back before that.
	if int64(r.Deadline()) > s.commits.clock.Load() {
		s.commits.need(s.order.open())
	}
	return false
}
