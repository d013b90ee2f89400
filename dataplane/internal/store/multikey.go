package store

import (
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// A step with several keys writes all of them or none, in one commit. So under
// its latches it first secures all that could stop a write: a place in the index
// for each new key, the commit, and enough of the log's tail.
//
// A place is held by a vacant entry. Those stay while the index grows or is tidied, so
// that it grows enough, and go again if the step does not fill them.

func (p *Pipeline) attemptSeveral(w *worker, number int, program Program) (result outcome, status op.Status) {
	x := p.store.index
	p.cursors = p.cursors[:0]
	for i := range p.cells {
		p.cursors = append(p.cursors, &p.cells[i].cursor)
	}
	x.LockAll(p.cursors)
	p.tx.now = p.store.now()
	for i := 0; i < len(p.cells) && result == done; i++ {
		if x.Enter(&p.cells[i].cursor); !w.look(&p.cells[i], false) {
			result = cold
		}
	}
	if result == done {
		result, status = p.run(number, program)
	}
	if result == done {
		result = p.applyAll(w)
	}
	index.UnlockAll(p.cursors)
	if p.tx.reset(); result == crowded {
		result = p.placeAll(w)
	}
	return result, status
}

// creates reports whether a cell's write needs an entry.
func (c *Cell) creates() bool { return c.dirty && c.kind != 0 }

// place holds a locked cursor's place in the index, if there is room.
func (w *worker) place(c *index.Cursor) bool {
	if c.Entry() == 0 {
		if !w.store.index.HasRoom(c) {
			return false
		}
		w.store.index.Put(c, index.Vacant, 0)
		w.store.vacancies[c.Position().Slot()].Store(true)
	}
	return true
}

func (p *Pipeline) applyAll(w *worker) outcome {
	x, size := p.store.index, p.tailNeeded(w)
	if size == 0 {
		return done
	}
	// The commit's number is read once, here, under all the latches.
	if w.store.order.cut.Load() != w.cut {
		if result := w.joinCommit(); result != done {
			return result
		}
	}
	for i := range p.cells {
		if c := &p.cells[i]; c.creates() && x.Enter(&c.cursor) == 0 {
			p.placed = true
			ok := w.place(&c.cursor)
			if c.cursor.Leave(); !ok {
				return crowded
			}
		}
	}
	if result := p.reserveTail(w, size); result != done {
		return result
	}
	for i := range p.cells {
		c := &p.cells[i]
		if !c.dirty {
			continue
		}
		e, v := x.Enter(&c.cursor), c.found
		if w.memory.Holds(v.address) {
			// A key with the same position may have moved it.
			v = w.find(e, c.key.Bytes, nil)
		}
		if w.journal != nil {
			w.follow(&c.cursor)
		}
		// Deleting the last key there must leave the place to the next cell.
		w.keepPlace = p.sharesPosition(i, i+1)
		p.placed = p.placed || w.keepPlace
		result := w.apply(&c.cursor, v, c.key.Bytes, &c.next)
		w.keepPlace = false
		if c.cursor.Leave(); result != done {
			panic("store: a write failed although all that it needs was set aside")
		}
	}
	return done
}

func (p *Pipeline) sharesPosition(i, other int) bool {
	return other >= 0 && other < len(p.cells) && p.cells[i].cursor.Position() == p.cells[other].cursor.Position()
}

// tailNeeded returns no less than the step's writes can allocate, and zero if it has none.
func (p *Pipeline) tailNeeded(w *worker) (size int) {
	// chain is the most that the records in memory at the cell's position can take by then.
	chain := 0
	for i := range p.cells {
		c := &p.cells[i]
		e := c.cursor.Entry()
		if !p.sharesPosition(i, i-1) {
			chain = 0
			records, _, _ := w.inMemory(e)
			for _, r := range records {
				chain += r.Header().WithChained(true).Size()
			}
		}
		if !c.dirty {
			continue
		}
		if p.sharesPosition(i, i-1) || w.memory.Holds(c.found.address) && c.found.address != e.Address() {
			// The key may have to be hoisted, which copies them all.
			size += chain
		} else if c.found.Record != nil && w.fitsInPlace(c.found, &c.next) && !p.sharesPosition(i, i+1) {
			size += record.HeaderSize
			continue
		}
		own := c.next.header(0, len(c.key.Bytes), true).Size()
		size, chain = size+own, chain+own
	}
	return size
}

// reserveTail makes the worker's chunk hold size bytes, above all that new records will chain to.
func (p *Pipeline) reserveTail(w *worker, size int) outcome {
	fits := w.chunk+hlog.Address(size) <= w.chunkEnd
	for i := range p.cells {
		// A lone record is replaced, not chained to. Minding it too would have two
		// workers that write one key give up their chunks in turn.
		if c, e := &p.cells[i], p.cells[i].cursor.Entry(); c.dirty && (e.Chained() || c.found.address != e.Address()) {
			fits = fits && w.below(e.Address(), w.chunk)
		}
	}
	if fits {
		return done
	}
	size = max(size, w.store.limits.ChunkSize)
	chunk, result := w.allocateAtTail(size)
	if result == done {
		w.chunk, w.chunkEnd = chunk, chunk+hlog.Address(size)
	}
	return result
}

// placeAll holds the places that the last attempt needed, one latch at a time.
// It returns crowded if the step should be tried again.
func (p *Pipeline) placeAll(w *worker) outcome {
	for i := range p.cells {
		c := &p.cells[i]
		for ok := !c.creates(); !ok; {
			p.store.index.Lock(&c.cursor)
			ok = w.place(&c.cursor)
			if c.cursor.Unlock(); !ok {
				if result := w.grow(&c.cursor); result != crowded {
					return result
				}
			}
		}
	}
	return crowded
}

// clearPlaces removes the vacant entries that a step has left. A checkpoint may have
// seen them, so that is journaled. Any that can't be removed now are left to Reclaim.
func (p *Pipeline) clearPlaces(w *worker) {
	p.placed = false
	for i := range p.cells {
		c := &p.cells[i].cursor
		if p.store.index.Lock(c) == index.Vacant && w.beginWrite(c) == done {
			w.install(c, 0, 0)
			w.superseded += unreadRecord // so that the index shrinks again
		}
		c.Unlock()
	}
}
