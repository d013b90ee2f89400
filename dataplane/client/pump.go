package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// pump works until done reports true or the session ends. It takes one event
// at a time: were it to run all waiting callbacks before it let the caller
// refill the window, the node would run dry meanwhile.
func (s *Session) pump(partial bool, done func() bool) {
	for {
		alarm := s.advance(partial)
		if s.ended != nil || done() {
			return
		}
		select {
		case ev := <-s.events:
			s.handle(ev)
		case <-alarm:
		case <-s.routedBy.superseded:
		case <-s.ctx.Done():
		}
	}
}

// poll sends, and handles the events that have arrived.
func (s *Session) poll(partial bool) {
	s.advance(partial)
	for n := len(s.events); n > 0 && s.ended == nil; n-- {
		s.handle(<-s.events)
	}
}

// relieve is the backpressure on a caller who has just begun a batch in l. A
// node in trouble does not hold up the caller before the buffer is full, so the
// other nodes go on meanwhile.
func (s *Session) relieve(l *lane) {
	s.pumping = true
	s.poll(false)
	s.pump(false, func() bool { return !s.full() && (len(l.queued) <= 1 || l.failures > 0) })
	s.pumping = false
}

func (s *Session) full() bool { return s.arena.usedBytes > s.replayBytes }

// advance does all that can be done without waiting. It sends batches that are
// not full only if partial is set. The channel that it returns, nil if there is
// no need, fires when it is due again in the absence of events.
func (s *Session) advance(partial bool) <-chan time.Time {
	if s.ended == nil && s.ctx.Err() != nil {
		cause := context.Cause(s.ctx)
		if !errors.Is(cause, ErrClosed) {
			cause = because(ErrClosed, cause)
		}
		s.end(cause)
	}
	if s.ended != nil {
		return nil
	}
	if m := s.atlas.current.Load(); m != s.routedBy {
		s.adopt(m)
	}
	// The first pass may move operations between lanes, and the second can't.
	now := time.Now()
	for _, l := range s.lanes {
		s.watch(l, now)
		if l.fence != 0 && l.settled() >= l.fence {
			s.shuffle(l)
		}
	}
	const never = time.Duration(1<<63 - 1)
	due := never
	for _, l := range s.lanes {
		s.drive(l, now, partial)
		if s.awaits(l) {
			due = min(due, s.silenceLimit(l)/8, worryTime)
		}
		if !l.empty() && l.retryAt.After(now) {
			due = min(due, l.retryAt.Sub(now))
		}
	}
	if due == never {
		return nil
	}
	s.timer.Reset(due)
	return s.timer.C
}

// awaits reports whether a lane's node owes it something. Answered writes that
// nobody waits on don't count: those are replayed whenever their node returns.
func (s *Session) awaits(l *lane) bool {
	return len(l.flying) > 0 || len(l.queued) > 0 && (!l.open || l.failures > 0) ||
		l.departed && !l.empty() || s.needsCommit(l)
}

// needsCommit reports whether something waits for a lane's writes to be durable.
func (s *Session) needsCommit(l *lane) bool {
	if len(l.kept) > 0 && (l.fence != 0 || s.full()) {
		return true
	}
	if s.syncing == 0 {
		return false
	}
	// Waiting for the answers first makes it one commit, or one checkpoint.
	answers, durability := l.owes(s.syncing)
	return durability && !answers
}

// watch applies the retry timeout.
func (s *Session) watch(l *lane, now time.Time) {
	if !s.awaits(l) {
		l.stalled, l.silent, l.counted = 0, 0, time.Time{}
		if l.open || l.empty() {
			l.patience = patience{}
		}
		return
	}
	if l.link != nil && l.link.unread.Load() > 0 {
		l.counted = now // The node has spoken, and it is we who are behind.
		return
	}
	// A link that breaks starts a search of its own.
	if l.count(now, s.retryTimeout/8); l.link != nil && l.silent >= worryTime {
		s.atlas.worry()
	}
	if l.onlyReplays() && s.syncing == 0 && !s.full() && !l.departed {
		l.stalled = 0 // Nobody waits, so giving up would only lose them.
	}
	switch {
	case l.stalled >= s.retryTimeout:
		s.giveUp(l, blame(l.node, cmp.Or(l.cause, errSilent)))
	case l.link != nil && l.silent >= s.silenceLimit(l):
		// A connection can die without a word, and the node may have moved.
		l.hangUp()
		l.setback(errSilent)
	}
}

// drive connects a lane and sends what it has to send.
func (s *Session) drive(l *lane, now time.Time, partial bool) {
	if l.link != nil && l.empty() && l.slotless() {
		s.part(l)
	}
	if !l.empty() && !l.retryAt.After(now) {
		switch {
		case l.node == nil:
			l.setback(errNoOwner)
		case l.failed() && !l.atStake():
			l.setback(errFailedOver)
		case l.link == nil:
			address := l.nextAddress(s.routedBy.Map)
			l.link, l.silent, l.detour = dial(s.ctx, l, s.atlas.credentials, address, s.events), 0, address != l.node.Address || l.failed()
			l.hello()
		case l.awaitsMap():
		case l.open && (partial || l.failures > 0 || s.full()):
			l.transmit(s.window, 0)
		case l.open:
			l.transmit(s.window, 1)
		}
	}
	if l.suspectMap && !l.searching && !l.empty() && !l.awaitsMap() {
		s.searchMap(l)
	}
	if !l.open {
		return
	}
	if l.asked <= l.durable && s.needsCommit(l) {
		l.asked = l.newest
		l.link.write(wire.AppendNumber(s.control[:0], wire.TypeSync, l.asked))
	}
	if l.unacknowledgedBytes >= acknowledgeBytes && len(l.flying)+len(l.queued) == 0 {
		l.unacknowledgedBytes = 0
		wire.Batch{View: l.node.View.Number, First: l.next, Answered: l.next}.Put(s.control[:])
		l.link.write(s.control[:])
	}
}

// sayBye lets the nodes forget the session, and gives them a moment to hang up:
// closing first could reset the connection before they read the word.
func (s *Session) sayBye() {
	waiting := 0
	for _, l := range s.lanes {
		if l.open {
			l.link.write(wire.AppendEmpty(s.control[:0], wire.TypeBye))
			waiting++
		}
	}
	s.timer.Reset(byeTimeout)
	for waiting > 0 {
		select {
		case ev := <-s.events:
			if ev.err != nil && ev.link == ev.lane.link && ev.lane.open {
				waiting--
			}
		case <-s.timer.C:
			return
		case <-s.ctx.Done():
			return
		}
	}
}
