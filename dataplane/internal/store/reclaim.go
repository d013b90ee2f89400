package store

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

// Reclaim removes the entries of slots that are not kept, and the vacant
// entries of slots that are complete. Each step follows the ownership of its
// moment, so it is safe to call at any time. It returns a commit as of which
// the slots that are not kept are empty, whatever it was that emptied them.
func (s *Store) Reclaim(ctx context.Context) (op.Commit, error) {
	s.reclaiming.Lock()
	defer s.reclaiming.Unlock()
	for from := op.Position(0); from < op.End; {
		result, err := s.persist(ctx, func(w *worker) (result outcome) {
			for step := 0; step < bucketsPerStep && from < op.End && result == done; step++ {
				from, result = w.reclaimFrom(from)
			}
			return result
		})
		if err != nil {
			return 0, err
		}
		if result != done {
			return 0, s.refusedAs("records can't be dropped")
		}
	}
	return op.Commit(s.reclaimed.Load()), nil
}

func (w *worker) reclaimFrom(from op.Position) (next op.Position, result outcome) {
	s, slot := w.store, from.Slot()
	end, kept := op.PositionOf(slot+1, 0), w.ownership.Kept.Has(slot)
	if kept && (w.ownership.Incoming.covers(slot) || !s.vacancies[slot].Load()) {
		return end, done
	}
	if extent := s.index.ExtentAt(from); extent.Entries == 0 {
		next = extent.End
	} else {
		if !kept {
			w.prefetchRecords(from, w.memory.Head, 0, nil)
		}
		next = s.index.Walk(from, end, &w.cursors[0], func(c *index.Cursor) bool {
			if !kept || c.Entry() == index.Vacant {
				result = w.discard(c)
			}
			return result == done
		})
	}
	if next == end {
		s.vacancies[slot].Store(false)
	}
	return next, result
}

// discard removes an entry with its whole chain.
func (w *worker) discard(c *index.Cursor) outcome {
	if result := w.beginWrite(c); result != done {
		return result
	}
	if a := c.Entry().Address(); w.memory.Holds(a) {
		w.noteGarbage(version{Record: w.memory.At(a), address: a}, 0)
	} else {
		w.superseded += max(int(w.store.fetches.guess.Load()), unreadRecord)
	}
	w.install(c, 0, 0)
	return done
}

// unreadRecord is a guess at the size of a record on disk that errs on the side
// of having the log sampled.
const unreadRecord = 32 * record.HeaderSize

// emptied returns what an entry becomes when it has no records left.
func (w *worker) emptied(slot view.Slot) index.Entry {
	if w.keepPlace || w.ownership.Incoming.covers(slot) {
		w.store.vacancies[slot].Store(true)
		return index.Vacant
	}
	if !w.ownership.Kept.Has(slot) {
		// Expiry and compaction count too. An entry that a crash brought back would
		// keep out the live one, should the slot return.
		raise(&w.store.reclaimed, int64(w.commit))
	}
	return 0
}
