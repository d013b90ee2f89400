package session

import (
	"math"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// reply adds results with consecutive serials. Only the last can be large.
func (s *session) reply(serial op.Serial, ops []op.Op, out *store.Output) {
	if last := len(ops) - 1; last >= 0 && ops[last].Status == op.Value && len(ops[last].Value) > store.LargeValue {
		s.outbox.add(serial, ops[:last], out.ValueBytes())
		s.sendLarge(serial+op.Serial(last), ops[last].Value)
		return
	}
	if s.outbox.add(serial, ops, out.ValueBytes()); s.outbox.open() >= frameSize {
		s.flush()
	}
}

// sendLarge sends a value from where it is, and does not keep it.
func (s *session) sendLarge(serial op.Serial, value []byte) {
	s.outbox.dropped = true
	// Sealed before the commit is read, no earlier result is still held after the wait.
	s.flush()
	commit := s.commitOfReplies()
	if s.backend.AckDurable {
		s.awaitDurable(commit)
		s.flush()
	}
	var head [wire.RepliesPrefix + wire.MaxResultOverhead]byte
	frame := wire.AppendValueHeader(wire.AppendSeek(head[:wire.RepliesPrefix], serial), len(value))
	wire.PutReplies(frame, commit, len(value))
	s.conn.write(frame)
	s.conn.write(value)
}

// commitOfReplies returns the commit that the results so far depend on.
func (s *session) commitOfReplies() op.Commit {
	if s.backend.AckDurable {
		return s.backend.Store.Latest()
	}
	return s.Progress().Commit
}

func (s *session) awaitDurable(commit op.Commit) {
	if err := s.backend.Store.AwaitDurable(s.conn.ctx, commit); err != nil {
		s.conn.abort(err)
	}
}

// flush sends all that may be sent now, and sees to it that the rest will be.
func (s *session) flush() {
	st := s.backend.Store
	if s.outbox.open() > 0 {
		commit := s.commitOfReplies()
		if s.outbox.seal(commit); st.Journaled() {
			s.owed = max(s.owed, commit)
		}
		if s.backend.AckDurable {
			if st.Urge(commit); s.outbox.held() > maxHeld {
				s.awaitDurable(commit)
			}
		}
	}
	durable := st.Durable()
	if s.backend.AckDurable {
		s.conn.write(s.outbox.release(durable))
	} else {
		s.conn.write(s.outbox.release(math.MaxUint64))
	}
	s.outbox.forget(s.answered)
	if s.owed > s.told && durable > s.told {
		s.tell()
	}
	s.follow(durable)
}

// tell sends the durable commit.
func (s *session) tell() {
	s.told = s.backend.Store.Durable()
	s.conn.write(wire.AppendNumber(s.control[:0], wire.TypeDurable, s.told))
}

// follow has what is left finished without a request. The session has dealt
// with the commits up to seen.
func (s *session) follow(seen op.Commit) {
	if !s.tending && s.needsTender() {
		s.tending = true
		s.tender.Go(s.tend)
	}
	if !s.heralded && !s.leaving && s.awaitsCommit() {
		s.heralded = true
		s.backend.herald.add(s, seen)
	}
}

func (s *session) awaitsCommit() bool {
	return s.conn.ctx.Err() == nil && (s.owed > s.told || s.outbox.sent < len(s.outbox.frames))
}

// needsTender includes a leaving session's last commit, since detach waits for the tender only.
func (s *session) needsTender() bool {
	return s.Progress().Pending > 0 || s.leaving && s.awaitsCommit()
}

// hear is the herald's call.
func (s *session) hear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.heralded = false; !s.leaving {
		s.flush()
	}
}

// tend completes pending operations, and runs for as long as it is needed.
func (s *session) tend() {
	st := s.backend.Store
	out := st.NewOutput()
	for {
		mark := st.Advanced().Mark()
		s.mu.Lock()
		patience := s.conn.server.patience
		var room, broken <-chan struct{}
		if s.Progress().Pending > 0 {
			s.Complete(&out)
			for i, serial := range out.Serials {
				s.reply(serial, out.Completed[i:i+1], &out)
			}
			if out.Reset(); out.Stalled() {
				room = out.Room()
			}
		}
		if s.conn.ctx.Err() == nil {
			broken = s.conn.ctx.Done()
		}
		s.flush()
		s.tending = s.needsTender() && st.Context().Err() == nil && patience.Err() == nil
		tending := s.tending
		s.mu.Unlock()
		if !tending {
			return
		}
		select {
		case <-s.Ready:
		case <-room:
		case <-st.Advanced().After(mark):
		case <-broken:
		case <-patience.Done():
		case <-st.Context().Done():
		}
	}
}
