package client

import (
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// lane is a session's dealings with one node. An operation passes through
//
//	held → queued → flying → kept
//
// All the unsettled operations of a slot are in one lane, and the further along
// one is, the earlier it was issued. That is what keeps each key's order.
type lane struct {
	// node is nil in the lane of the slots that have no owner.
	node *view.Node
	// departed says that the node has left the map, and node is its last entry.
	departed bool

	// held has the operations for slots that now belong to another node. They
	// stay until everything below the serial fence has left flying and kept.
	held  queue
	fence op.Serial
	// queued has only operations for slots in node's view.
	queued queue
	ledger

	link *link
	// open says that the link carries the session.
	open bool
	// detour says that the link leads to another member, which is to answer for a
	// node that is gone. detours counts the attempts at that.
	detour  bool
	detours int
	// commitsOff is from the node's last Welcome that opened a session.
	commitsOff bool
	// asked is the commit of the last Sync on this link.
	asked op.Commit
	// unacknowledgedBytes is an upper bound on the results that the node keeps.
	unacknowledgedBytes int

	patience
	// suspectMap asks for a search for a newer map; searching says one is on.
	suspectMap, searching bool
	// rejected is the view that the node has refused, for as long as we are asking
	// it for its map. Sending under that view meanwhile would only cost time.
	rejected view.Number
}

// ledger is what has been sent under one session id.
type ledger struct {
	id   op.SessionID
	next op.Serial
	// flying starts at the first batch that lacks an answer. Those before it
	// are in kept until they are durable or, with commits off, noted in unsaved.
	flying, kept []*batch
	unsaved      []span
	// inFlight counts the batches that lack an answer.
	inFlight int
	// newest is the latest commit that a write of ours belongs to.
	newest, durable op.Commit
}

// span stands for answered writes that were not kept, as commits are off. Their
// serials are from first up to end.
type span struct {
	first, end op.Serial
	commit     op.Commit
	born       generation
}

// answered returns a serial below which every result has arrived.
func (g *ledger) answered() op.Serial {
	if len(g.flying) > 0 {
		return g.flying[0].first
	}
	return g.next
}

// settled returns a serial below which nothing can be sent again.
func (g *ledger) settled() op.Serial {
	if len(g.kept) > 0 {
		return g.kept[0].first
	}
	return g.answered()
}

// find returns the flying batch that holds a serial, or nil.
func (g *ledger) find(serial op.Serial) *batch {
	i, _ := slices.BinarySearchFunc(g.flying, serial, func(b *batch, serial op.Serial) int {
		if b.end() <= serial {
			return -1
		}
		return 1
	})
	if i == len(g.flying) || serial < g.flying[i].first {
		return nil
	}
	return g.flying[i]
}

// atStake reports whether only the other side of the session can settle something.
func (g *ledger) atStake() bool { return len(g.flying)+len(g.kept)+len(g.unsaved) > 0 }

func (l *lane) empty() bool { return len(l.held)+len(l.queued) == 0 && !l.atStake() }

// onlyReplays reports whether all that lacks an answer is replays, if anything.
func (l *lane) onlyReplays() bool {
	fresh := func(b *batch) bool { return b.replays < len(b.entries) }
	return !slices.ContainsFunc(l.flying, fresh) && !slices.ContainsFunc(l.queued, fresh) && !slices.ContainsFunc(l.held, fresh)
}

// owes reports whether operations of a generation or an earlier one still lack
// an answer, and whether answered ones are not yet durable.
func (l *lane) owes(g generation) (answers, durability bool) {
	due := func(b *batch) bool { return b.born <= g }
	answers = slices.ContainsFunc(l.flying, due) || slices.ContainsFunc(l.queued, due) || slices.ContainsFunc(l.held, due)
	durability = slices.ContainsFunc(l.kept, due) || slices.ContainsFunc(l.unsaved, func(s span) bool { return s.born <= g })
	return answers, durability
}

// retire moves answered batches on, and frees what is durable. It goes in
// order, so that an unanswered read can see every write that followed it.
func (l *lane) retire(a *arena) {
	n := 0
	for ; n < len(l.flying) && l.flying[n].unanswered == 0; n++ {
		b := l.flying[n]
		switch {
		case l.commitsOff:
			l.noteUnsaved(b)
			a.free(b)
		case len(l.kept) > 0 && l.kept[len(l.kept)-1].absorb(b):
			a.free(b)
		default:
			l.kept = append(l.kept, b)
		}
	}
	l.flying = slices.Delete(l.flying, 0, n)

	for n = 0; n < len(l.kept) && l.kept[n].commit <= l.durable; n++ {
		a.free(l.kept[n])
	}
	l.kept = slices.Delete(l.kept, 0, n)
	l.unsaved = slices.DeleteFunc(l.unsaved, func(s span) bool { return s.commit <= l.durable })
}

// noteUnsaved starts a new span only to keep later writes from holding up a
// Sync under way, so there are at most two.
func (l *lane) noteUnsaved(b *batch) {
	if b.commit <= l.durable {
		return
	}
	last := len(b.entries) - 1
	for !b.entries[last].wrote() {
		last--
	}
	end := b.first + op.Serial(last) + 1
	n := len(l.unsaved)
	if n == 0 || n == 1 && l.unsaved[0].commit <= l.asked && b.commit > l.asked {
		l.unsaved = append(l.unsaved, span{b.first, end, b.commit, b.born})
		return
	}
	s := &l.unsaved[n-1]
	s.end, s.commit, s.born = end, max(s.commit, b.commit), min(s.born, b.born)
}

// transmit sends queued batches while the window allows, but for the last
// keep of them.
func (l *lane) transmit(window, keep int) {
	n := 0
	for ; n < len(l.queued)-keep && l.inFlight < window; n++ {
		b, answered := l.queued[n], l.answered()
		b.view, b.first, b.unanswered = l.node.View.Number, l.next, len(b.entries)
		if b.end()-answered > wire.Window {
			break
		}
		if answered == l.next {
			l.unacknowledgedBytes = 0
		}
		wire.Batch{View: b.view, First: b.first, Answered: answered, Replay: b.replays > 0}.Put(b.frame)
		l.link.write(b.frame)
		l.flying, l.next = append(l.flying, b), b.end()
		l.inFlight++
	}
	l.queued = slices.Delete(l.queued, 0, n)
}

// takeBack returns the operations from a serial on, which the node has not
// taken up and now never will, to the front of the queue.
func (l *lane) takeBack(a *arena, from op.Serial) error {
	if from < l.answered() || from > l.next {
		return errOutOfTurn
	}
	staying := func(b *batch) int { return int(min(max(from, b.first), b.end()) - b.first) }
	for _, b := range l.flying {
		if slices.ContainsFunc(b.entries[staying(b):], func(e entry) bool { return e.status != op.Pending }) {
			return errOutOfTurn
		}
	}
	var back queue
	l.flying = slices.DeleteFunc(l.flying, func(b *batch) bool {
		n := staying(b)
		if n == len(b.entries) {
			return false
		}
		for i := n; i < len(b.entries); i++ {
			if a.requeue(&back, b, i); b.entries[i].replay {
				b.replays--
			}
		}
		if b.unanswered -= len(b.entries) - n; b.unanswered == 0 {
			l.inFlight--
		}
		b.frame, b.entries = b.frame[:b.entries[n].start], b.entries[:n]
		if n == 0 {
			a.free(b)
		}
		return n == 0
	})
	l.queued, l.next = append(back, l.queued...), from
	l.retire(a)
	return nil
}

func (l *lane) hangUp() {
	if l.link != nil {
		l.link.close()
	}
	l.link, l.open, l.detour, l.asked = nil, false, false, 0
}

// setback notes a failure that may pass, or that a newer map may explain.
func (l *lane) setback(cause error) {
	l.failures++
	l.cause, l.retryAt, l.suspectMap = cause, time.Now().Add(backoff(l.failures)), true
}

// patience tracks a lane's troubles since its node last made progress.
type patience struct {
	failures int
	cause    error
	retryAt  time.Time
	// stalled is how long the node has kept us waiting, as of counted, and
	// silent is the part of that spent on the present link.
	stalled, silent time.Duration
	counted         time.Time
}

// count adds the time since the last call, up to limit. The limit keeps the
// time that a session's owner spent elsewhere, when nothing was retried, from
// being held against the node.
func (p *patience) count(now time.Time, limit time.Duration) {
	if !p.counted.IsZero() {
		passed := min(now.Sub(p.counted), limit)
		p.stalled += passed
		p.silent += passed
	}
	p.counted = now
}
