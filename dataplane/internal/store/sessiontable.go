package store

import (
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// sessionTable knows which sessions the next commit has to mention.
type sessionTable struct {
	mu          sync.Mutex
	incarnation uint64
	opened      uint64
	// fresh were opened since the last cut. A commit lists them even if they
	// have not written, or they would look expired after a crash.
	fresh map[*Session]struct{}
	// touched have written, by the parity of the commit.
	touched [2]map[*Session]struct{}
	ended   []op.SessionID
	// live have not ended.
	live map[*Session]struct{}
}

func (t *sessionTable) init(incarnation uint64) {
	t.incarnation, t.fresh, t.live = incarnation, map[*Session]struct{}{}, map[*Session]struct{}{}
	t.touched = [2]map[*Session]struct{}{{}, {}}
}

// Incarnation returns the id of the store's present run.
func (s *Store) Incarnation() uint64 { return s.sessions.incarnation }

// NewSession opens a session.
func (s *Store) NewSession() *Session {
	t := &s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	t.opened++
	session := &Session{
		store: s, id: op.SessionID{Incarnation: t.incarnation, Counter: t.opened},
		worker: int(t.opened) % s.limits.Workers, Ready: wake.NewBell(),
	}
	t.fresh[session], t.live[session] = struct{}{}, struct{}{}
	return session
}

// Recovered returns the final point of a session from before the store was
// opened, unless that has expired.
func (s *Store) Recovered(id op.SessionID) (op.Point, bool) {
	s.commits.stateMu.Lock()
	defer s.commits.stateMu.Unlock()
	return s.commits.state.Recovered(id, s.tick())
}

func (t *sessionTable) touch(s *Session, commit op.Commit) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.touched[commit%2][s] = struct{}{}
}

func (t *sessionTable) end(s *Session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, unknownToCommits := t.fresh[s]; !unknownToCommits {
		t.ended = append(t.ended, s.id)
	}
	delete(t.fresh, s)
	delete(t.live, s)
	delete(t.touched[0], s)
	delete(t.touched[1], s)
}

// describe adds the sessions that changed to a commit that has been cut.
func (t *sessionTable) describe(cut *checkpoint.Cut) {
	t.mu.Lock()
	touched := t.touched[cut.Commit%2]
	for s := range t.fresh {
		if _, wrote := touched[s]; !wrote {
			cut.Points = append(cut.Points, checkpoint.SessionPoint{ID: s.id})
		}
	}
	clear(t.fresh)
	t.touched[cut.Commit%2] = map[*Session]struct{}{}
	cut.Opened, cut.Ended, t.ended = t.opened, t.ended, nil
	t.mu.Unlock()

	// Sessions take the table's lock while they hold their own.
	for s := range touched {
		cut.Points = append(cut.Points, checkpoint.SessionPoint{ID: s.id, Point: s.pointAt(cut.Commit)})
	}
}
