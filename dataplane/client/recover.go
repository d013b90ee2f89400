package client

import (
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func (l *lane) hello() {
	l.link.write(wire.Hello{Node: l.node.ID, Session: l.id, Answered: l.answered()}.Append(nil))
}

func (s *Session) onWelcome(l *lane, body []byte) error {
	w, err := wire.ParseWelcome(body)
	if err != nil {
		return err
	}
	if fresh := l.id == (op.SessionID{}); fresh != (w.Outcome == wire.Opened) {
		return errOutOfTurn
	}
	if l.detour {
		return s.onLastWord(l, &w)
	}
	if w.Session.Incarnation == l.id.Incarnation {
		s.noteDurable(l, w.Durable)
	}
	switch w.Outcome {
	case wire.Opened:
		l.id, l.durable, l.commitsOff, l.open = w.Session, w.Durable, !w.Journaled, true
	case wire.Resumed:
		l.open = true
		return s.takeBack(l, w.Point.Next)
	case wire.Recovered, wire.Expired:
		s.conclude(l, &w)
		l.hello()
	}
	return nil
}

// conclude winds up a session that a Welcome says is over.
func (s *Session) conclude(l *lane, w *wire.Welcome) {
	if w.Outcome == wire.Recovered {
		s.wind(l, &w.Point, blame(l.node, errRolledBack), false)
	} else {
		s.wind(l, nil, blame(l.node, errExpired), false)
	}
}

func (s *Session) takeBack(l *lane, from op.Serial) error {
	err := l.takeBack(&s.arena, from)
	if err == nil {
		s.shuffle(l)
	}
	return err
}

// wind closes the books of a lane's session, whose other side is gone. Each
// sent operation is completed, forgotten or put ahead of the queue. If the node
// is unreachable, reads fail instead of starting a second wait.
func (s *Session) wind(l *lane, point *op.Point, cause error, unreachable bool) {
	known, unknown := weigh(l, point), because(ErrOutcomeUnknown, cause)
	if known.broken || point == nil && len(l.unsaved) > 0 {
		s.noteLoss(unknown)
	}
	old := l.ledger
	l.ledger = ledger{}
	overwritten := lastWrites(old.flying, point)

	var again queue
	for _, b := range slices.Concat(old.kept, old.flying) {
		for i := range b.entries {
			e, serial := &b.entries[i], b.first+op.Serial(i)
			switch known.judge(e, serial, b.commit) {
			case forget:
			case resend:
				s.arena.requeue(&again, b, i)
			case report:
				e.replay = e.replay || e.wrote()
				s.complete(b, i, &wire.Results{Status: point.Status(serial)})
			case doubt:
				if e.replay || e.wrote() {
					s.noteLoss(unknown)
				} else {
					s.fail(b, i, unknown)
				}
			case reread:
				if unreachable {
					s.fail(b, i, because(ErrUnavailable, cause))
				} else {
					s.reread(&again, b, i, overwritten)
				}
			}
		}
		s.arena.free(b)
	}
	l.queued = append(again, l.queued...)
	s.shuffle(l)
}

// reread queues a read whose result was lost, unless that would let it see a
// write that was issued after it.
func (s *Session) reread(q *queue, b *batch, i int, overwritten map[string]op.Serial) {
	var o op.Op
	b.decode(i, &o)
	if !s.shared && overwritten[string(o.Key)] > b.first+op.Serial(i) {
		s.complete(b, i, &wire.Results{Status: op.Lost})
	} else {
		s.arena.requeue(q, b, i)
	}
}

// giveUp fails all that waits for a lane's node. The lane starts afresh with
// the next operation.
func (s *Session) giveUp(l *lane, cause error) {
	l.hangUp()
	l.patience = patience{}
	s.wind(l, nil, cause, true)
	s.failQueued(l, cause)
}

func (s *Session) failQueued(l *lane, cause error) {
	waiting, unavailable := l.queued, because(ErrUnavailable, cause)
	l.queued = nil
	for _, b := range waiting {
		for i := range b.entries {
			if b.entries[i].replay {
				s.noteLoss(because(ErrReplayFailed, cause))
			} else {
				s.fail(b, i, unavailable)
			}
		}
		s.arena.free(b)
	}
}

// end fails everything, for good.
func (s *Session) end(cause error) {
	s.ended = cause
	for _, l := range s.lanes {
		l.hangUp()
		s.wind(l, nil, cause, true)
	}
	for _, l := range s.lanes { // Winding may have moved held operations to any lane.
		s.failQueued(l, cause)
	}
	s.cancel(cause)
	s.detach()
}
