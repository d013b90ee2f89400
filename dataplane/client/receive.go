package client

import (
	"errors"
	"fmt"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func (s *Session) handle(ev event) {
	l, err := ev.lane, ev.err
	if ev.link == nil {
		l.endSearch(ev.rejected)
		return
	}
	if ev.link != l.link {
		return // Whatever an abandoned link had to say, its successor learns anew.
	}
	if err == nil {
		err = s.onFrame(l, ev.frame)
		ev.link.release(ev.frame)
	}
	switch {
	case permanent(err) && !l.atStake():
		// With anything at stake we keep trying, as a restart could still settle it.
		s.giveUp(l, blame(l.node, err))
	case err != nil:
		l.hangUp()
		l.setback(err)
	}
}

func (s *Session) onFrame(l *lane, f *frame) error {
	if l.open == (f.kind == wire.TypeWelcome) {
		return errOutOfTurn
	}
	switch f.kind {
	case wire.TypeWelcome:
		return s.onWelcome(l, f.body)
	case wire.TypeReplies:
		return s.onReplies(l, f.body)
	case wire.TypeDurable:
		commit, err := wire.ParseNumber[op.Commit](f.body)
		if err == nil {
			s.noteDurable(l, commit)
		}
		return err
	case wire.TypeRejected:
		from, err := wire.ParseNumber[op.Serial](f.body)
		if err != nil {
			return err
		}
		// The view that was refused may be one that we have already replaced.
		if b := l.find(from); b == nil || b.view == l.node.View.Number {
			l.setback(errRejected)
			s.consult(l)
		}
		return s.takeBack(l, from)
	default:
		return errOutOfTurn
	}
}

func (s *Session) noteDurable(l *lane, commit op.Commit) {
	if commit <= l.durable {
		return
	}
	if l.durable < l.newest {
		l.patience = patience{}
	}
	l.durable = commit
	l.retire(&s.arena)
}

func (s *Session) onReplies(l *lane, body []byte) error {
	var (
		b                *batch
		again            queue
		overwritten      map[string]op.Serial
		progress, unsent bool
	)
	r := wire.ParseReplies(body)
	for r.Next() {
		if b == nil || r.Serial-b.first >= op.Serial(len(b.entries)) {
			if b = l.find(r.Serial); b == nil {
				unsent = unsent || r.Serial >= l.next
				continue
			}
		}
		i := int(r.Serial - b.first)
		e := &b.entries[i]
		if e.status != op.Pending {
			continue // A resumed session repeats results.
		}
		e.status, progress = r.Status, true
		if b.unanswered--; b.unanswered == 0 {
			l.inFlight--
		}
		if e.wrote() {
			b.commit, l.newest = max(b.commit, r.Commit), max(l.newest, r.Commit)
		} else if r.Status == op.Lost {
			if overwritten == nil {
				overwritten = lastWrites(l.flying, nil)
			}
			s.reread(&again, b, i, overwritten)
			continue
		}
		s.complete(b, i, &r)
	}

	if progress {
		l.patience = patience{}
	}
	l.unacknowledgedBytes += len(body)
	l.retire(&s.arena)
	if len(again) > 0 {
		l.queued = append(again, l.queued...)
		s.shuffle(l)
	}
	if unsent {
		return errOutOfTurn
	}
	return r.Err()
}

// complete passes on a node's result for operation i.
func (s *Session) complete(b *batch, i int, r *wire.Results) {
	e := &b.entries[i]
	if e.replay {
		alreadyGone := r.Status == op.NotFound && (e.code == op.Delete || e.code == op.DeleteField)
		if r.Status.NoEffect() && !alreadyGone {
			b.decode(i, &s.decoded)
			s.noteLoss(fmt.Errorf("%w: key %.64q: %s", ErrReplayFailed, s.decoded.Key, statusErrors[r.Status].Error()))
		}
		return
	}
	s.result = Result{}
	switch r.Status {
	case op.Int:
		s.result.Int = r.Int
	case op.Float:
		s.result.Float = math.Float64frombits(uint64(r.Int))
	case op.Value:
		if e.code == op.GetHash {
			s.result.Fields = decodeHash(r.Value)
		} else {
			s.result.Value = r.Value
		}
	default:
		s.result.Err = statusErrors[r.Status]
	}
	s.callBack(b, i)
}

// fail completes operation i, which is no replay, without a node's result.
func (s *Session) fail(b *batch, i int, err error) {
	s.result = Result{Err: err}
	s.callBack(b, i)
}

func (s *Session) callBack(b *batch, i int) {
	s.outstanding--
	e := &b.entries[i]
	if done := e.done; done != nil {
		e.done = nil
		b.decode(i, &s.decoded)
		// Appending to the key must not reach the bytes that a replay would send.
		s.result.Key = s.decoded.Key[:len(s.decoded.Key):len(s.decoded.Key)]
		done(&s.result)
	} else if s.result.Err != nil {
		s.noteUnheard(s.result.Err)
	}
}

// noteUnheard keeps for Flush the error of an operation without a callback. A
// lost result is no failure to a caller who did not want the result.
func (s *Session) noteUnheard(err error) {
	if s.unheard == nil && !errors.Is(err, ErrResultLost) {
		s.unheard = err
	}
}

// noteLoss keeps for Sync that an answered write may not stand.
func (s *Session) noteLoss(err error) { s.loss = mergeLoss(s.loss, err) }

// mergeLoss adds to known only a loss of a new kind, which bounds its size.
func mergeLoss(known, more error) error {
	for _, kind := range [...]error{ErrOutcomeUnknown, ErrReplayFailed} {
		if errors.Is(more, kind) && !errors.Is(known, kind) {
			return both(known, more)
		}
	}
	return known
}
