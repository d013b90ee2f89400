package store

import (
	"cmp"
	"slices"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// Session executes one client's operations, numbers them, and knows at every
// commit which of them have taken effect.
type Session struct {
	store *Store
	id    op.SessionID
	// These belong to the goroutine that calls Execute.
	view     view.Number
	replay   bool
	fairness fairness

	// mu is held while executing, never while waiting; a commit takes it.
	mu     sync.Mutex
	worker int
	next   op.Serial
	// failures are the unacknowledged writes that had no effect.
	failures []op.Exception
	// queues holds, by position, the operations that wait for the disk.
	queues  map[op.Position]*pending
	pending int
	// commit is that of the latest write, and before is the session's point at
	// the end of the commit before. One is enough: only one commit is cut at a time.
	commit op.Commit
	before op.Point
	// blocked holds fetched operations that stalled.
	blocked []*pending

	arrivedMu sync.Mutex
	arrived   []*pending
	// Ready rings when Complete has work.
	Ready wake.Bell
}

// ID returns the session's id.
func (s *Session) ID() op.SessionID { return s.id }

// BeginBatch gives the view under which the next operations are issued, and says
// whether they are replays. Those wait while the store takes no writes, since
// their client has been told that they took effect.
func (s *Session) BeginBatch(issued view.Number, replay bool) { s.view, s.replay = issued, replay }

// Execute takes up a prefix of ops under the next serials, and returns its
// length. Each gets its result, or the status Pending. The prefix is short if
// out has filled, or else out.Stalled says that the next has to wait: for room,
// for its slot to thaw, for a lease, or for good if the store has stopped, or no
// longer Serves the view.
func (s *Session) Execute(ops []op.Op, out *Output) int {
	s.mu.Lock()
	w := s.begin(out)
	w.replay = s.replay
	taken, admitted, pending := 0, w.ownership.admit(ops), s.pending
	if s.view < w.ownership.Oldest || !s.store.leased() || s.store.ctx.Err() != nil {
		admitted = nil
	}
	for taken < len(admitted) && !out.full && !out.stalled {
		group := admitted[taken:min(taken+groupSize, len(admitted))]
		if w.prefetch(group); w.ownership.Sampler != nil {
			w.ownership.Sampler.note(w.cursors[:len(group)])
		}
		drawn := w.draw(len(group))
		w.lines[0] = mem.LineOf(&s.store.heat[group[drawn].Slot])
		mem.Prefetch(w.lines[:1])
		n := s.executeGroup(w, group, out)
		if taken += n; n > 0 {
			o := &group[drawn%n]
			s.store.heat.add(o.Slot, n, len(o.Key)+o.ValueBytes())
		}
	}
	w.operations.Add(int64(taken))
	w.sessionTally[FromMemory].Add(uint64(taken - (s.pending - pending)))
	out.stalled = out.stalled || taken == len(admitted) && taken < len(ops)
	w.release()
	s.mu.Unlock()
	return taken
}

func (s *Session) begin(out *Output) *worker {
	w := s.store.acquire(&s.worker)
	w.session, w.foreground, out.mark, out.stalled = s, true, w.mark, false
	return w
}

func (s *Session) executeGroup(w *worker, ops []op.Op, out *Output) int {
	x, cursors := s.store.index, w.cursors[:len(ops)]
	for i := range ops {
		o, c := &ops[i], &cursors[i]
		if s.pending > 0 && s.queues[c.Position()] != nil {
			out.stalled = !s.postpone(o, c.Position(), 0)
		} else if w.addInPlace(o, c, x.Lock(c)) {
			c.Unlock()
			s.next++
			continue
		} else if result, from := w.execute(o, c, nil, out); result == done {
			s.noteResult(s.next, o)
		} else {
			out.stalled = result == stalled || !s.postpone(o, c.Position(), from)
		}
		if out.stalled {
			return i
		}
		if s.next++; out.full {
			return i + 1
		}
	}
	return len(ops)
}

func (s *Session) noteResult(serial op.Serial, o *op.Op) {
	if o.Status.NoEffect() && o.Code.Writes() {
		s.failures = append(s.failures, op.Exception{Serial: serial, Status: o.Status})
	}
}

// join moves the session into a later commit, just before a write there.
func (s *Session) join(commit op.Commit) {
	s.before, s.commit = s.point(s.before.Exceptions[:0]), commit
	s.store.sessions.touch(s, commit)
}

// point returns the session's present point, with its exceptions appended to buffer.
func (s *Session) point(buffer []op.Exception) op.Point {
	buffer = append(buffer, s.failures...)
	for _, p := range s.queues {
		for ; p != nil; p = p.next {
			buffer = append(buffer, op.Exception{Serial: p.serial, Status: op.Pending})
		}
	}
	slices.SortFunc(buffer, func(a, b op.Exception) int { return cmp.Compare(a.Serial, b.Serial) })
	return op.Point{Next: s.next, Exceptions: buffer}
}

// pointAt returns the session's point at the end of a commit that has been cut.
func (s *Session) pointAt(commit op.Commit) op.Point {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.commit > commit {
		return op.Point{Next: s.before.Next, Exceptions: slices.Clone(s.before.Exceptions)}
	}
	return s.point(nil)
}

// Point returns the session's present point.
func (s *Session) Point() op.Point {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.point(nil)
}

// Progress is how far a session has come.
type Progress struct {
	Next op.Serial
	// Commit holds all the session's writes so far.
	Commit  op.Commit
	Pending int
	// Failures counts the unacknowledged writes that had no effect.
	Failures int
}

// Progress returns how far the session has come.
func (s *Session) Progress() Progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Progress{s.next, s.commit, s.pending, len(s.failures)}
}

// Acknowledge forgets the failures below a serial, since the client knows them.
func (s *Session) Acknowledge(answered op.Serial) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failures = slices.DeleteFunc(s.failures, func(e op.Exception) bool { return e.Serial < answered })
	if len(s.failures) == 0 && cap(s.failures) > 64 {
		s.failures = nil
	}
}

// End forgets the session, which must have no pending operations.
func (s *Session) End() { s.store.sessions.end(s) }
