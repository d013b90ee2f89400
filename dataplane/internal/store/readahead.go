package store

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// pulls is what a pipeline waits for from the source of a migration. It holds no
// memory, so it can be left behind if the wait is given up.
type pulls struct {
	left atomic.Int32
	done wake.Bell
}

func (p *pulls) fetched() {
	if p.left.Add(-1) == 0 {
		p.done.Ring()
	}
}

func (p *Pipeline) fetched() { p.reads.Done() }

// fetchFrom brings in what a step lacks, and side by side with that what the
// next few do. It returns a status if the step must fail.
func (p *Pipeline) fetchFrom(ctx context.Context, first int) (op.Status, error) {
	s, step := p.store, &p.Steps[first]
	s.meters.waiting.Add(1)
	defer s.meters.waiting.Add(-1)
	// Starting afresh means that no gate is waited at while it is held.
	p.DropFetches()
	// Large records are read one at a time, so looking ahead would only find them again and again.
	last, guess := first, int(s.fetches.guess.Load())
	for guess < LargeValue && last+1 < len(p.Steps) && p.Steps[last+1].End-step.First <= fetchesAtOnce {
		last++
	}
	gated := min(p.Steps[last].End-step.First, fetchesAtOnce) * (pendingOverhead + guess)
	if err := s.pendingGate.Enter(ctx, gated); err != nil {
		return op.OK, err
	}
	p.gated, p.fetches = gated, append(p.fetches, make([]*fetch, p.Steps[last].End)...)

	wanted, started := &pulls{done: wake.NewBell()}, 0
	wanted.left.Store(1)
	defer p.reads.Wait()
	for number := first; number <= last; number++ {
		for at, cells := 0, p.cellsOf(number); at < len(cells); at += groupSize {
			started += p.startFetches(cells[at:min(at+groupSize, len(cells))], p.Steps[number].Blind, wanted)
			if started > fetchesAtOnce {
				// Only the first step can have so many keys.
				p.reads.Wait()
				if started = 0; p.fetchedBytes(step) > MaxStepBytes {
					return op.TooLarge, nil
				}
			}
		}
	}
	p.reads.Wait()
	if status, err := p.finishFetches(ctx, step); status != op.OK || err != nil {
		return status, err
	}
	if wanted.fetched(); wanted.left.Load() > 0 {
		select {
		case <-wanted.done:
		case <-ctx.Done():
		}
	}
	return op.OK, context.Cause(ctx)
}

func (p *Pipeline) cellsOf(step int) []Cell {
	// Aiming reads the index, which takes an epoch.
	w := p.store.acquire(&p.worker)
	defer w.release()
	p.aim(&p.Steps[step])
	return p.cells
}

// startFetches returns how many reads it has started.
func (p *Pipeline) startFetches(cells []Cell, blind bool, wanted *pulls) (started int) {
	s := p.store
	w := s.acquire(&p.worker)
	defer w.release()
	for i := range cells {
		c := &cells[i]
		s.index.Aim(&c.cursor, c.cursor.Position())
		s.index.Lock(&c.cursor)
		atHand := w.look(c, blind)
		switch c.cursor.Unlock(); {
		case atHand:
		case c.found.unread == 0:
			wanted.left.Add(1)
			w.ownership.Incoming.want(c.cursor.Position(), wanted)
		default:
			f := new(fetch)
			if n := len(p.spare); n > 0 {
				f, p.spare = p.spare[n-1], p.spare[:n-1]
			}
			f.from, f.key, f.smallOnly, f.admitted, f.owner = c.found.unread, c.key.Bytes, true, false, p
			p.fetches[c.number], started = f, started+1
			p.reads.Add(1)
			s.fetches.queue <- f
		}
	}
	return started
}

func (p *Pipeline) fetchedBytes(step *Step) (size int) {
	for _, f := range p.fetches[step.First:step.End] {
		if f != nil {
			size += len(f.version().Record)
		}
	}
	return size
}

// finishFetches reads a step's large records, and drops the fetches that have
// failed. Those of later steps are repeated when their turn comes.
func (p *Pipeline) finishFetches(ctx context.Context, step *Step) (status op.Status, err error) {
	s, size := p.store, p.fetchedBytes(step)
	for i, f := range p.fetches {
		if f == nil {
			continue
		}
		from, own := f.from, i < step.End && status == op.OK && err == nil
		if own && errors.Is(f.err, errLarge) {
			if p.large == 0 {
				if err = s.largeGate.Enter(ctx, op.MaxValue); err == nil {
					p.large = op.MaxValue
				}
			}
			if err == nil {
				f.reset(s)
				f.from, f.admitted = from, true
				if s.fetchNow(ctx, f); f.err == nil {
					size += len(f.version().Record)
				}
			}
		}
		switch {
		case size > MaxStepBytes:
			status = op.TooLarge
		case own && err == nil && f.err != nil && !errors.Is(f.err, hlog.ErrTruncated):
			status = op.StorageFault
		}
		if f.err != nil {
			f.reset(s)
		}
	}
	return status, err
}

// DropFetches frees what has been read ahead. It is read again if it is needed.
func (p *Pipeline) DropFetches() {
	if len(p.fetches) == 0 {
		return
	}
	// They are reused in the same order, which lets one see that a page is missing again.
	for i := len(p.fetches) - 1; i >= 0; i-- {
		if f := p.fetches[i]; f != nil {
			f.reset(p.store)
			f.key, p.spare = nil, append(p.spare, f)
		}
	}
	p.store.pendingGate.Leave(p.gated)
	p.store.largeGate.Leave(p.large)
	clear(p.fetches)
	p.fetches, p.gated, p.large = p.fetches[:0], 0, 0
}
