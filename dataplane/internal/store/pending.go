package store

import (
	"bytes"
	"errors"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// pending is an operation that waits for the disk or for a pull, or behind one that does.
// Only the first of a queue fetches.
type pending struct {
	op.Op
	serial   op.Serial
	position op.Position
	session  *Session
	replay   bool
	next     *pending
	last     *pending // of the queue; kept in its first
	fetch    fetch

	// The operands are copied to one of these, since their request goes away.
	small, pooled []byte
	gated         int
}

const (
	// pendingOverhead is about what a pending operation takes beside its bytes.
	pendingOverhead = 512
	// maxCompleted bounds one call of Complete.
	maxCompleted = 256
)

var pendings = sync.Pool{New: func() any { return new(pending) }}

// postpone queues an operation, and starts its fetch if it is the first at its
// position. It fails if too much is pending.
func (s *Session) postpone(o *op.Op, position op.Position, from hlog.Address) bool {
	store := s.store
	var value, field []byte
	switch o.Code {
	case op.CompareAndSwap, op.SetField:
		value, field = o.Value, o.Field
	case op.Set, op.SetIfAbsent, op.Append, op.SetHash:
		value = o.Value
	case op.IncrField, op.DeleteField, op.GetField:
		field = o.Field
	default:
	}
	size := len(o.Key) + len(value) + len(field)
	gated := pendingOverhead + size + int(store.fetches.guess.Load())
	if s.pending >= store.limits.SessionPending || !store.pendingGate.TryEnter(gated) {
		return false
	}

	p, _ := pendings.Get().(*pending)
	p.Op, p.serial, p.position, p.session, p.gated, p.replay = *o, s.next, position, s, gated, s.replay
	var operands []byte
	if size <= smallRecord {
		p.small = append(p.small[:0], make([]byte, size)...)
		operands = p.small
	} else {
		p.pooled = store.pool.Get(size)
		operands = p.pooled
	}
	p.Key, p.Value, p.Field = operands[:len(o.Key)], operands[len(o.Key):][:len(value)], operands[size-len(field):]
	copy(p.Key, o.Key)
	copy(p.Value, value)
	copy(p.Field, field)

	o.Status = op.Pending
	s.pending++
	store.pendingBySlot[o.Slot].Add(1)
	if first := s.queues[position]; first != nil {
		first.last.next, first.last = p, p
		return true
	}
	if s.queues == nil {
		s.queues = map[op.Position]*pending{}
	}
	s.queues[position], p.last = p, p
	if p.startFetch(from); from != 0 {
		s.fairness.reads++
	}
	return true
}

func (p *pending) startFetch(from hlog.Address) {
	store := p.session.store
	p.fetch.reset(store)
	p.fetch.from, p.fetch.key, p.fetch.owner = from, p.Key, p
	if from == 0 {
		store.ownership.Load().Incoming.want(p.position, p)
	} else {
		store.fetches.queue <- &p.fetch
	}
}

func (p *pending) fetched() {
	s := p.session
	s.arrivedMu.Lock()
	s.arrived = append(s.arrived, p)
	s.arrivedMu.Unlock()
	s.Ready.Ring()
}

// Complete executes pending operations whose records have arrived, and adds
// them to out.Completed. If some are left, either Ready rings or out.Stalled.
func (s *Session) Complete(out *Output) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.arrivedMu.Lock()
	s.blocked, s.arrived = append(s.blocked, s.arrived...), s.arrived[:0]
	s.arrivedMu.Unlock()

	w := s.begin(out)
	// One that stalls must not hold up the rest: they may hold what it waits for.
	left := s.blocked[:0]
	for _, p := range s.blocked {
		if p = s.drainQueue(w, p, out); p != nil {
			left = append(left, p)
		}
	}
	s.blocked = left
	w.release()
	if len(out.Completed) > 0 {
		s.store.room.Broadcast()
	}
	if len(left) > 0 && out.full {
		s.Ready.Ring()
	}
}

// drainQueue executes a queue from its first operation, p. It returns the first
// of what is left, unless that is nothing or is fetching.
func (s *Session) drainQueue(w *worker, p *pending, out *Output) *pending {
	for ; p != nil && !out.full; p = s.retire(p) {
		if w.replay = p.replay; errors.Is(p.fetch.err, hlog.ErrTruncated) {
			p.fetch.reset(s.store)
		} else if p.fetch.err != nil && s.store.ctx.Err() != nil {
			// It stays pending in the session's point, and so is sent again.
			out.stalled = true
			return p
		}
		// A slot is lost with operations pending only if its migration is ended by force.
		if p.fetch.err != nil || !w.ownership.Slots.Has(p.Slot) {
			p.Status = op.StorageFault
		} else {
			switch result, from := w.execute(&p.Op, w.latch(p.position), &p.fetch, out); result {
			case cold:
				if p.Code.Writes() && s.store.compaction.behind() {
					// What it fetched is out of date, and compaction may need its place in the large gate.
					p.fetch.reset(s.store)
					out.stalled = true
					return p
				}
				p.startFetch(from)
				return nil
			case stalled:
				// Its own place in the large gate may be in the way: of a read whose
				// record has moved, or of the compaction that a write waits for.
				if p.fetch.gated > 0 && (!p.Code.Writes() || s.store.compaction.behind()) {
					p.fetch.reset(s.store)
				}
				out.stalled = true
				return p
			default:
			}
		}
		s.noteResult(p.serial, &p.Op)
		w.sessionTally[p.fetch.source].Add(1)
		out.Completed = append(out.Completed, op.Op{Code: p.Code, Status: p.Status, Int: p.Int, Value: p.Value})
		out.Serials = append(out.Serials, p.serial)
		out.full = out.full || len(out.Completed) >= maxCompleted
	}
	return p
}

// retire drops the first operation of a queue, and returns the next.
func (s *Session) retire(p *pending) *pending {
	next := p.next
	if next == nil {
		delete(s.queues, p.position)
	} else {
		s.queues[p.position], next.last = next, p.last
		if bytes.Equal(p.Key, next.Key) {
			p.fetch, next.fetch = next.fetch, p.fetch
		}
	}
	s.pending--
	s.store.pendingBySlot[p.Slot].Add(-1)
	p.fetch.reset(s.store)
	s.store.pool.Put(p.pooled)
	s.store.pendingGate.Leave(p.gated)
	p.fetch.owner, p.fetch.key = nil, nil
	*p = pending{small: p.small, fetch: p.fetch}
	pendings.Put(p)
	return next
}

// abandon frees what is still pending, once the store has stopped and no fetch is under way.
func (s *Session) abandon() {
	for _, p := range s.queues {
		for p != nil {
			p = s.retire(p)
		}
	}
}
