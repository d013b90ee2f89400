package store

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

// MaxStepBytes bounds what one step reads from the disk, and likewise what it stages.
const MaxStepBytes = 2*op.MaxValue + mib

// Key is a key within the limit, with its slot.
type Key struct {
	Bytes []byte
	Slot  view.Slot
}

// Step is one transaction of a pipeline.
type Step struct {
	// Its keys are the pipeline's from First up to End: at least one.
	First, End int
	// Blind says that it replaces its one key by a string, whatever that holds.
	// It may then find the key empty.
	Blind bool
}

// Program is what a pipeline's steps do.
type Program interface {
	// Run attempts a step under its latches, so it must be brief and may not wait.
	// It may be called again for the same step, and only the last call counts. If
	// it returns false, the pipeline stops before that step.
	Run(step int, tx *Tx) bool
}

// Pipeline runs transactions strictly in order, for a client that has no session:
// nothing is pending, and nothing can be replayed. When one has to wait for the
// disk or for a pull, those that follow it fetch their records meanwhile.
// One goroutine uses it at a time.
type Pipeline struct {
	Keys  []Key
	Steps []Step

	store  *Store
	worker int
	tx     Tx
	// cells are those of the step under way, cursors theirs, and positions the keys'.
	cells     []Cell
	cursors   []*index.Cursor
	positions []op.Position
	order     []int
	// prefetched is how many keys' lines have been asked for.
	prefetched int
	// latest is what the latest step did, and so a guess at the next ones.
	latest access
	// placed says that the step under way may hold places in the index.
	placed bool

	// fetches is empty, or has one or nil for each key.
	fetches      []*fetch
	spare        []*fetch
	reads        sync.WaitGroup
	gated, large int
}

// NewPipeline returns an empty pipeline.
func (s *Store) NewPipeline() *Pipeline {
	return &Pipeline{store: s, tx: Tx{pool: s.pool, scratch: scratch{pool: s.pool}}}
}

// Reset empties the pipeline, and frees what it has fetched.
func (p *Pipeline) Reset() {
	p.DropFetches()
	p.Keys, p.Steps, p.positions = p.Keys[:0], p.Steps[:0], p.positions[:0]
}

// Run runs the steps from the given one on, and returns the first that it did not.
// The status says why: op.OK if there is none or the program has said so,
// op.WrongSlot if the store does not serve one of its keys, or else why it failed.
func (p *Pipeline) Run(ctx context.Context, step int, program Program) (int, op.Status, error) {
	step, status, err := p.runFrom(ctx, step, program)
	if p.placed {
		w := p.store.acquire(&p.worker)
		p.aim(&p.Steps[step])
		p.clearPlaces(w)
		w.release()
	}
	return step, status, err
}

func (p *Pipeline) runFrom(ctx context.Context, step int, program Program) (_ int, status op.Status, err error) {
	s := p.store
	for _, key := range p.Keys[len(p.positions):] {
		p.positions = append(p.positions, s.position(key.Slot, key.Bytes))
	}
	for step < len(p.Steps) && err == nil {
		w, first, result := s.acquire(&p.worker), step, stalled
		w.foreground, p.prefetched = true, 0
		if s.leased() {
			// Giving the worker up now and then keeps cuts short.
			for result = done; result == done && step < min(len(p.Steps), first+4*groupSize); {
				if result, status = p.attempt(w, step, program); result == done {
					step++
				}
			}
		}
		if n := step - first; n > 0 {
			drawn := &p.Steps[first+w.draw(n)]
			key := &p.Keys[drawn.First+w.draw(drawn.End-drawn.First)]
			// The last step's value is the only one still at hand.
			s.heat.add(key.Slot, n, len(key.Bytes)+len(p.cells[0].base)+len(p.cells[0].next.data))
			w.operations.Add(int64(n))
			p.tallySteps(w, first, step)
		}
		mark := w.mark
		w.release()
		switch result {
		case stalled:
			// What it has fetched may be in the way of what it waits for.
			p.DropFetches()
			err = s.room.Wait(ctx, mark)
		case cold:
			if status, err = p.fetchFrom(ctx, step); status != op.OK {
				return step, status, nil
			}
		case full:
			return step, op.MemoryFull, nil
		case refused:
			if status = s.health.refusal(); status != op.OK {
				return step, status, nil
			}
		case declined:
			return step, status, nil
		default:
		}
	}
	return step, op.OK, err
}

// attempt runs a step once. The status counts only if the outcome is declined.
func (p *Pipeline) attempt(w *worker, number int, program Program) (result outcome, status op.Status) {
	step, own := &p.Steps[number], w.ownership
	for i := step.First; i < step.End; i++ {
		if i >= p.prefetched {
			p.prefetch(w, i)
		}
		if slot := p.Keys[i].Slot; !own.Slots.Has(slot) {
			return declined, op.WrongSlot
		} else if own.Frozen != nil && own.Frozen.Has(slot) {
			return stalled, op.OK
		}
	}
	p.aim(step)
	for result = crowded; result == crowded; {
		if len(p.cells) == 1 {
			result, status = p.attemptOne(w, number, program)
		} else {
			result, status = p.attemptSeveral(w, number, program)
		}
	}
	if p.placed && result == done {
		p.clearPlaces(w)
	}
	return result, status
}

// prefetch makes the first two passes over the group of keys from the given one on.
func (p *Pipeline) prefetch(w *worker, first int) {
	positions := p.positions[first:min(first+groupSize, len(p.positions))]
	for i := range positions {
		w.touches[i] = touch{int32(record.HeaderSize + len(p.Keys[first+i].Bytes) + 7), 8}
	}
	if w.prefetchAt(positions, p.latest); w.ownership.Sampler != nil {
		w.ownership.Sampler.note(w.cursors[:len(positions)])
	}
	p.prefetched = first + len(positions)
}

// aim gives a step a cell for each of its distinct keys, in the order of their positions.
func (p *Pipeline) aim(step *Step) {
	n := step.End - step.First
	p.cells, p.tx.keys, p.tx.alone = slices.Grow(p.cells[:0], n), slices.Grow(p.tx.keys[:0], n)[:n], n == 1
	if n == 1 {
		p.tx.keys[0] = p.addCell(step.First)
		return
	}
	p.order = p.order[:0]
	for i := step.First; i < step.End; i++ {
		p.order = append(p.order, i)
	}
	compare := func(a, b int) int {
		return cmp.Or(cmp.Compare(p.positions[a], p.positions[b]), bytes.Compare(p.Keys[a].Bytes, p.Keys[b].Bytes))
	}
	slices.SortFunc(p.order, func(a, b int) int { return cmp.Or(compare(a, b), cmp.Compare(a, b)) })
	var cell *Cell
	for at, i := range p.order {
		if at == 0 || compare(p.order[at-1], i) != 0 {
			cell = p.addCell(i)
		}
		p.tx.keys[i-step.First] = cell
	}
}

func (p *Pipeline) addCell(key int) *Cell {
	p.cells = p.cells[:len(p.cells)+1]
	c := &p.cells[len(p.cells)-1]
	c.tx, c.key, c.number, c.fetch = &p.tx, p.Keys[key], key, nil
	if key < len(p.fetches) {
		c.fetch = p.fetches[key]
	}
	p.store.index.Aim(&c.cursor, p.positions[key])
	return c
}

// look opens a cell whose latch is held, and reports whether its record is at hand.
func (w *worker) look(c *Cell, blind bool) bool {
	e := c.cursor.Entry()
	if e == 0 && w.ownership.Incoming.lacks(c.cursor.Position()) {
		c.found = version{}
		return false
	}
	c.found = w.find(e, c.key.Bytes, c.fetch)
	if c.open(nil); c.found.Record != nil && w.store.aliveAt(c.found.Record, c.tx.now) {
		c.open(c.found.Record)
	}
	return c.found.unread == 0 || blind && coverable(e, c.found)
}

// run calls the program. Any outcome but done has the step's writes dropped.
func (p *Pipeline) run(number int, program Program) (outcome, op.Status) {
	p.tx.left = MaxStepBytes
	if !program.Run(number, &p.tx) {
		return declined, op.OK
	}
	p.latest = reading
	for i := range p.cells {
		if c := &p.cells[i]; c.dirty {
			c.settle()
			p.latest = writing
		}
	}
	if p.tx.left < 0 {
		return declined, op.TooLarge
	}
	return done, op.OK
}

func (p *Pipeline) attemptOne(w *worker, number int, program Program) (result outcome, status op.Status) {
	step, c := &p.Steps[number], &p.cells[0]
	cursor := &c.cursor
	p.store.index.Lock(cursor)
	if p.tx.now = p.store.now(); !w.look(c, step.Blind) {
		result = cold
	} else if result, status = p.run(number, program); result == done && c.dirty {
		if c.found.unread != 0 && c.kind == 0 {
			// Only a value can cover what has not been read.
			result, step.Blind = cold, false
		} else if result = w.beginWrite(cursor); result == done {
			result = w.apply(cursor, c.found, c.key.Bytes, &c.next)
		}
	} else if result == done && c.Exists() && c.fetch != nil {
		w.promoteIfHot(cursor, c.found)
	}
	cursor.Unlock()
	if p.tx.reset(); result == crowded {
		result = w.grow(cursor)
	}
	return result, status
}
