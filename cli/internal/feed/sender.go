package feed

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

// Session is the part of *client.Session that a feed uses.
type Session interface {
	SetUntil(key, value []byte, deadline time.Time, done client.Callback)
	HashReplaceUntil(key []byte, fields []client.Field, deadline time.Time, done client.Callback)
	Incr(key []byte, by int64, done client.Callback)
	IncrFloat(key []byte, by float64, done client.Callback)
	Expire(key []byte, ttl time.Duration, done client.Callback)
	Send()
	Flush() error
	Close() error
}

// sender issues writes and accounts for each. Its memory is bounded by the
// session's window, because a feed stops at the first failure.
type sender struct {
	session Session
	free    []*ticket

	sent, applied int64
	refused       []int64 // the lines that are known to have had no effect
	refusedRows   []int64 // the same, by their row numbers
	refusal       error   // why the first of them had none
	doubt         error   // why it is not known what took effect
}

// ticket ties a result, which may come out of order, to its row. Tickets and
// their callbacks are reused, so a row allocates nothing.
type ticket struct {
	done      client.Callback
	kind      Kind
	line, row int64
	by        int64
	ttl       time.Duration
}

// send issues a write, and reports whether the feed may go on.
func (s *sender) send(w *Write) bool {
	t := s.ticket()
	t.kind, t.line, t.row, t.by, t.ttl = w.Kind, w.Line, w.Row, w.Int, w.TTL
	s.sent++
	switch w.Kind {
	case Set:
		s.session.SetUntil(w.Key, w.Value, w.Deadline, t.done)
	case SetHash:
		s.session.HashReplaceUntil(w.Key, w.Fields, w.Deadline, t.done)
	case AddInt:
		s.session.Incr(w.Key, w.Int, t.done)
	case AddFloat:
		s.session.IncrFloat(w.Key, w.Float, t.done)
	}
	return s.refusal == nil && s.doubt == nil
}

func (s *sender) ticket() *ticket {
	if last := len(s.free) - 1; last >= 0 {
		t := s.free[last]
		s.free = s.free[:last]
		return t
	}
	t := new(ticket)
	t.done = func(result *client.Result) { s.complete(t, result) }
	return t
}

func (s *sender) complete(t *ticket, result *client.Result) {
	switch err := result.Err; {
	case t.kind == expire:
		s.expired(t, result)
	case err == nil, errors.Is(err, client.ErrResultLost):
		s.applied++
		if t.ttl > 0 {
			// Only now, or a refused row would doom a key that holds something else.
			// The session sends a deadline, which a replay therefore does not extend.
			t.kind = expire
			s.session.Expire(result.Key, t.ttl, t.done)
			return
		}
	case errors.Is(err, client.ErrNotInteger) && t.kind == AddInt:
		// The key may hold a fraction. Nothing changed, so another try is safe.
		t.kind = AddFloat
		s.session.IncrFloat(result.Key, float64(t.by), t.done)
		return
	case hadNoEffect(err):
		s.refused, s.refusedRows = append(s.refused, t.line), append(s.refusedRows, t.row)
		if s.refusal == nil {
			s.refusal = fmt.Errorf("line %d, key %.80q: %w", t.line, result.Key, err)
		}
	default:
		s.doubt = cmp.Or(s.doubt, err)
	}
	s.free = append(s.free, t)
}

// expired takes the result of setting a deadline. A key that is gone needs none.
func (s *sender) expired(t *ticket, result *client.Result) {
	switch err := result.Err; {
	case err == nil, errors.Is(err, client.ErrResultLost), errors.Is(err, client.ErrNotFound):
	case !hadNoEffect(err):
		s.doubt = cmp.Or(s.doubt, err)
	case s.refusal == nil:
		s.refusal = fmt.Errorf("line %d, key %.80q: the row was added, but it and later ones may lack their time to live: %w", t.line, result.Key, err)
	}
}

func hadNoEffect(err error) bool {
	for _, refusal := range []error{
		client.ErrNotFloat, client.ErrOverflow, client.ErrTooLarge, client.ErrWrongType,
		client.ErrMemoryFull, client.ErrDiskFull, client.ErrStorage, client.ErrUnavailable,
	} {
		if errors.Is(err, refusal) {
			return true
		}
	}
	return false
}

// settle waits for the result of every row sent.
func (s *sender) settle() {
	err := s.session.Flush()
	s.doubt = cmp.Or(s.doubt, err)
}

func (s *sender) close() {
	if err := s.session.Close(); s.sent > 0 {
		s.doubt = cmp.Or(s.doubt, err)
	}
}

// cause returns what should stop the feed, if anything.
func (s *sender) cause() error { return cmp.Or(s.doubt, s.refusal) }
