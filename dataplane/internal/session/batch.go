package session

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/ablation"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// step is the working memory of a batch.
type step struct {
	ops [stepSize]op.Op
	out store.Output
}

var steps = sync.Pool{New: func() any { return new(step) }}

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

	defer s.conn.server.Latency.End(timing.Sample())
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

	s.BeginBatch(header.View, header.Replay)
	work.out = s.backend.Store.NewOutput()
	defer s.flush()
	checksKeys := ablation.ChecksKeys()
	for len(rest) > 0 && err == nil && !s.rejected {
		var n int
		n, rest, err = wire.ParseOps(rest, work.ops[:])
		if s.next+op.Serial(n)-s.answered > wire.Window {
			return fmt.Errorf("a session may have at most %d unacknowledged operations", wire.Window)
		}
		if checksKeys && !ablation.Owns(&server.views.current.Load().own.Slots, work.ops[:n]) {
			s.reject()
			break
		}
		if stopped := s.execute(&header, work.ops[:n], &work.out); stopped != nil {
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

func (s *session) execute(header *wire.Batch, ops []op.Op, out *store.Output) error {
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
		if out.Stalled() && !s.backend.Store.Serves(header.View) {
			// The client will ask this node for the map, which is about to be set.
			_ = s.pause(func(ctx context.Context) error { return s.conn.server.awaitView(ctx, header.View+1) })
			s.reject()
			break
		}
		if out.Stalled() && (header.Replay || !s.backend.serving()) {
			// This may last, so the client keeps the rest, and the node none of its memory.
			if cause := s.backend.Store.Refusal(); cause != nil {
				return &wire.Error{Temporary: true, Message: "the node takes no writes: " + cause.Error()}
			}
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
