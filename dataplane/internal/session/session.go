package session

import (
	"errors"
	"fmt"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

const (
	// stepSize is how many operations execute under one hold of a worker.
	stepSize = 256
	// frameSize is the size at which a reply is sent before its batch has ended.
	frameSize = 64 << 10
	// maxHeld is the size of replies held for a commit at which execution waits too.
	maxHeld = 256 << 10
)

// session is the protocol's side of a store session.
type session struct {
	*store.Session
	backend *backend
	attachment

	// mu is held from executing an operation until its result is in the outbox,
	// and while writing to the socket.
	mu       sync.Mutex
	conn     *conn
	outbox   outbox
	next     op.Serial
	answered op.Serial
	// rejected is set from a rejection until a batch starts at or below next.
	rejected bool
	// owed is the commit that the client is yet to hear is durable; told, the last that it heard.
	owed, told op.Commit
	// failures is how many of the session's failed writes the quota counts.
	failures int
	// leaving is set from when a connection reads no more requests until the next attaches.
	leaving bool
	// heralded is set while the herald has the session, and tending while the tender runs.
	heralded, tending bool
	tender            sync.WaitGroup
	control           [wire.HeaderSize + 8]byte
}

// attach welcomes a client on c, and sends again what it may have missed.
func (s *session) attach(c *conn, welcome *wire.Welcome, answered op.Serial) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conn, s.rejected, s.leaving = c, false, false
	if err := s.acknowledge(answered); err != nil {
		return err
	}
	if s.told, s.owed = s.backend.Store.Durable(), 0; s.backend.Store.Journaled() {
		s.owed = s.Progress().Commit
	}
	welcome.Session, welcome.Durable, welcome.Point.Next = s.ID(), s.told, s.next
	c.write(welcome.Append(nil))
	if s.outbox.sent = 0; s.outbox.dropped {
		// These come last, so the client has seen every real result that was kept.
		point := s.Point()
		for serial := s.answered; serial < s.next; serial++ {
			s.outbox.add(serial, []op.Op{{Status: point.Status(serial)}}, 0)
		}
		s.outbox.dropped = false
	}
	s.flush()
	return nil
}

// detach waits until nothing is pending, and gives up the connection. A node
// that is stopping, or a client that only stopped sending, still gets answers.
func (s *session) detach(cause error) {
	ended := errors.Is(cause, errBye)
	if ended {
		s.conn.abort(cause)
	}
	s.mu.Lock()
	s.owed, s.leaving = 0, true
	s.follow(s.told)
	s.mu.Unlock()
	s.Ready.Ring()
	s.tender.Wait()
	// Replies that were held back are now kept only for sending again, within its limits.
	s.outbox.sent = len(s.outbox.frames)
	s.outbox.forget(s.answered)
	s.conn = nil
	s.backend.sessions.release(s, ended)
}

func (s *session) acknowledge(answered op.Serial) error {
	if answered > s.next {
		return fmt.Errorf("%w: serial %d is acknowledged, but the session is at %d", wire.ErrMalformed, answered, s.next)
	}
	if answered > s.answered {
		s.answered = answered
		s.Acknowledge(answered)
		s.outbox.forget(answered)
		s.countFailures()
	}
	return nil
}

func (s *session) countFailures() {
	if now := s.Progress().Failures; now != s.failures {
		s.backend.quota.failures.Add(int64(now - s.failures))
		s.failures = now
	}
}

func (s *session) sync(body []byte) error {
	commit, err := wire.ParseNumber[op.Commit](body)
	if err != nil {
		return err
	}
	st := s.backend.Store
	if commit > max(st.Latest(), st.Durable()) {
		return fmt.Errorf("%w: commit %d has not begun", wire.ErrMalformed, commit)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if commit <= st.Durable() {
		s.tell()
		return nil
	}
	st.Urge(commit)
	s.owed = max(s.owed, commit)
	s.flush()
	return nil
}
