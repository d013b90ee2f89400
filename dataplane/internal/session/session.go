package session

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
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

// step is the working memory of a batch.
type step struct {
	ops [stepSize]op.Op
	out store.Output
}

var steps = sync.Pool{New: func() any { return new(step) }}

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

// tell sends the durable commit.
func (s *session) tell() {
	s.told = s.backend.Store.Durable()
	s.conn.write(wire.AppendNumber(s.control[:0], wire.TypeDurable, s.told))
}

func (s *session) batch(body []byte) error {
	header, rest, err := wire.ParseBatch(body)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.acknowledge(header.Answered); err != nil || len(rest) == 0 {
		return err
	}
	if header.First > s.next {
		if s.rejected {
			return nil
		}
		return fmt.Errorf("%w: a batch starts at serial %d, but the session is at %d", wire.ErrMalformed, header.First, s.next)
	}

	work, _ := steps.Get().(*step)
	defer steps.Put(work)
	// These were taken up before the last connection broke.
	for serial := header.First; serial < s.next && len(rest) > 0; serial++ {
		if rest, err = wire.ParseOp(rest, &work.ops[0]); err != nil {
			return err
		}
	}
	if len(rest) == 0 {
		return nil
	}
	server := s.conn.server
	if server.views.current.Load().precedes(header.View) {
		_ = s.pause(func(ctx context.Context) error { return server.awaitView(ctx, header.View) })
	}
	if s.rejected = false; !server.views.current.Load().accepts(header.View) {
		s.reject()
		return nil
	}

	s.SetView(header.View)
	work.out = s.backend.Store.NewOutput()
	defer s.flush()
	for len(rest) > 0 && err == nil && !s.rejected {
		var n int
		n, rest, err = wire.ParseOps(rest, work.ops[:])
		if s.next+op.Serial(n)-s.answered > wire.Window {
			return fmt.Errorf("a session may have at most %d unacknowledged operations", wire.Window)
		}
		if stopped := s.execute(header.View, work.ops[:n], &work.out); stopped != nil {
			return stopped
		}
	}
	return err
}

// reject turns away all from the next serial on.
func (s *session) reject() {
	s.flush()
	s.rejected = true
	s.conn.write(wire.AppendNumber(s.control[:0], wire.TypeRejected, s.next))
}

func (s *session) execute(under view.Number, ops []op.Op, out *store.Output) error {
	quota := &s.backend.quota
	for len(ops) > 0 {
		if s.countFailures(); !quota.allowsFailures(s.failures) {
			return errFailures
		}
		if quota.congested() {
			if err := s.pause(quota.awaitDrained); err != nil {
				return err
			}
		}
		n := s.Execute(ops, out)
		s.reply(s.next, ops[:n], out)
		s.next, ops = s.next+op.Serial(n), ops[n:]
		out.Reset()
		if out.Stalled() && !s.backend.Store.Serves(under) {
			// The client will ask this node for the map, which is about to be set.
			_ = s.pause(func(ctx context.Context) error { return s.conn.server.awaitView(ctx, under+1) })
			s.reject()
			break
		}
		if rest := s.Rest(); rest > 0 {
			_ = s.pause(func(context.Context) error { time.Sleep(rest); return nil })
		}
		if out.Stalled() {
			if err := s.pause(out.Wait); err != nil {
				return err
			}
		}
	}
	return context.Cause(s.conn.ctx)
}

// pause waits within a batch. What it waits for may be held by this session's
// own replies or pending operations, so those go on meanwhile.
func (s *session) pause(wait func(context.Context) error) error {
	s.flush()
	s.mu.Unlock()
	defer s.mu.Lock()
	return wait(s.conn.ctx)
}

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
