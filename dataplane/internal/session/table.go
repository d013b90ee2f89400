package session

import (
	"container/list"
	"errors"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// detachedCost is the memory of a session without a connection, beside its replies.
const detachedCost = 1 << 10

var errTakenOver = errors.New("the session has moved to another connection")

// table holds the sessions of this incarnation.
type table struct {
	backend     *backend
	maxDetached int

	mu       sync.Mutex
	sessions map[op.SessionID]*session
	detached list.List // of *session, oldest first
	reaper   *time.Timer
}

// attachment is a session's place in the table. The table's lock guards it.
type attachment struct {
	holder *conn
	// released is closed when the holder lets go, if anyone waits for that.
	released chan struct{}
	element  *list.Element
	expires  time.Time
}

func (t *table) init(b *backend, maxDetached int) {
	t.backend, t.maxDetached, t.sessions = b, maxDetached, map[op.SessionID]*session{}
	t.reaper = time.AfterFunc(sessionTimeout, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.reap()
	})
}

func (t *table) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.sessions)
}

// greet answers a Hello, and returns the session that c now has, if any.
func (t *table) greet(c *conn, hello wire.Hello) (*session, error) {
	store := t.backend.Store
	welcome := wire.Welcome{Journaled: store.Journaled(), Session: op.SessionID{Incarnation: store.Incarnation()}}
	var s *session
	switch hello.Session.Incarnation {
	case 0:
		s, welcome.Outcome = t.open(c), wire.Opened
	case store.Incarnation():
		s, welcome.Outcome = t.takeOver(c, hello.Session), wire.Resumed
	default:
		var known bool
		if welcome.Point, known = store.Recovered(hello.Session); known {
			welcome.Outcome = wire.Recovered
		}
	}
	if s != nil {
		return s, s.attach(c, &welcome, hello.Answered)
	}
	if welcome.Outcome != wire.Recovered {
		welcome.Outcome = wire.Expired
	}
	welcome.Durable = store.Durable()
	c.write(welcome.Append(nil))
	return nil, nil
}

func (t *table) open(c *conn) *session {
	s := &session{Session: t.backend.Store.NewSession(), backend: t.backend, attachment: attachment{holder: c}}
	s.outbox.init(t.backend)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sessions[s.ID()] = s
	return s
}

// takeOver gives a session to c. Its old connection may look alive from here,
// and may still be executing, so that is ended and waited for.
func (t *table) takeOver(c *conn, id op.SessionID) *session {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.sessions[id]
	for ; s != nil && s.holder != nil; s = t.sessions[id] {
		if s.released == nil {
			s.released = make(chan struct{})
		}
		released := s.released
		s.holder.abort(errTakenOver)
		t.mu.Unlock()
		<-released
		t.mu.Lock()
	}
	if s != nil {
		t.unlist(s)
		s.holder = c
	}
	return s
}

// release takes a session from its connection, and keeps it for a while unless it has ended.
func (t *table) release(s *session, ended bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s.released != nil {
		close(s.released)
	}
	if s.attachment = (attachment{}); ended {
		t.end(s)
		return
	}
	s.element, s.expires = t.detached.PushBack(s), time.Now().Add(sessionTimeout)
	t.backend.Budget.Charge(detachedCost)
	t.reap()
}

// reap ends the sessions that are too old or too many.
func (t *table) reap() {
	for t.detached.Len() > 0 {
		oldest, _ := t.detached.Front().Value.(*session)
		if left := time.Until(oldest.expires); left > 0 && t.detached.Len() <= t.maxDetached {
			t.reaper.Reset(left)
			return
		}
		t.unlist(oldest)
		t.end(oldest)
	}
}

func (t *table) unlist(s *session) {
	t.detached.Remove(s.element)
	t.backend.Budget.Charge(-detachedCost)
}

func (t *table) end(s *session) {
	delete(t.sessions, s.ID())
	s.outbox.free()
	t.backend.quota.failures.Add(-int64(s.failures))
	s.End()
}

// close frees the sessions' memory. Their durable points stay for after a restart.
func (t *table) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.reaper.Stop()
	for _, s := range t.sessions {
		t.unlist(s)
		s.outbox.free()
	}
	clear(t.sessions)
}
