package store

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

// expiry tells the sweep which slots are worth a look. The sweep reclaims
// expired records that are in memory.
type expiry struct {
	// earliest is, by slot, a time before which nothing expires; zero for never.
	earliest [view.Slots]atomic.Int64
}

func (e *expiry) note(slot view.Slot, deadline op.Time) {
	earliest := &e.earliest[slot]
	for old := earliest.Load(); (old == 0 || old > int64(deadline)) && !earliest.CompareAndSwap(old, int64(deadline)); {
		old = earliest.Load()
	}
}

// sweep is one pass of reclaiming.
type sweep struct {
	store           *Store
	seen, reclaimed int
	rested          time.Time
}

func (s *Store) runExpiry() {
	var shrunkAt int64
	for s.pause(s.limits.Tick, nil) {
		pass, now := sweep{store: s, rested: time.Now()}, int64(s.tick())
		for slot := range view.Slot(view.Slots) {
			if earliest := s.expiry.earliest[slot].Load(); earliest != 0 && earliest <= now && !pass.slot(slot) {
				break
			}
		}
		// The index can have emptied only if a part of its size has gone from the log.
		if superseded := s.compaction.superseded.Load(); superseded-shrunkAt > s.index.Bytes()/4 {
			shrunkAt = superseded
			s.shrinkIndex()
		}
	}
}

// slot sweeps one slot, and reports whether the pass can go on.
func (p *sweep) slot(slot view.Slot) bool {
	s := p.store
	s.expiry.earliest[slot].Store(0)
	for from, to := op.PositionOf(slot, 0), op.PositionOf(slot+1, 0); from < to; {
		result, err := s.persist(s.ctx, func(w *worker) (result outcome) {
			for step := 0; step < bucketsPerStep && from < to && result == done; step++ {
				if from = s.index.NextExpiring(from); from < to {
					w.prefetchRecords(from, w.memory.Head, 0, index.Entry.Expires)
					from = s.index.Walk(from, to, &w.cursors[0], func(c *index.Cursor) bool {
						result = p.reclaim(w, c)
						return result == done
					})
				}
			}
			return result
		})
		if result != done || err != nil {
			s.expiry.note(slot, 1)
			return false
		}
		p.rest()
	}
	return true
}

// rest keeps the sweep to a third of a core, and to far less while it finds little.
func (p *sweep) rest() {
	if worked := time.Since(p.rested); worked > time.Millisecond {
		factor := math.Min(50, 2*float64(p.seen+1)/float64(4*p.reclaimed+1))
		p.store.pause(time.Duration(math.Max(factor, 2)*float64(min(worked, 2*time.Millisecond))), nil)
		p.seen, p.reclaimed, p.rested = 0, 0, time.Now()
	}
}

func (p *sweep) reclaim(w *worker, c *index.Cursor) outcome {
	e := c.Entry()
	if !e.Expires() || !w.memory.Holds(e.Address()) {
		return done
	}
	v := version{Record: w.memory.At(e.Address()), address: e.Address()}
	if p.seen++; v.Live(w.store.now()) {
		w.store.expiry.note(c.Position().Slot(), v.Deadline())
		return done
	}
	if result := w.beginWrite(c); result != done {
		return result
	}
	p.reclaimed++
	return w.replace(c, v, v.Key(), &change{kind: record.Tombstone})
}

func (s *Store) shrinkIndex() {
	for from := op.Position(0); from < op.End; {
		w := s.acquireSpare()
		for step := 0; step < bucketsPerStep && from < op.End; step++ {
			from = s.index.Shrink(from)
		}
		w.release()
	}
}
