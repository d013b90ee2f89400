package migrate

import (
	"context"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// streams is how many connections carry the records in order, and pullers
	// how many fetch those that operations wait for.
	streams = 2
	pullers = 2
	// maxPull is how many entries one pull asks for.
	maxPull = 1024
)

// source is where records come from: a link, or an estate.
type source interface {
	// call returns an answer that holds until forget.
	call(ctx context.Context, kind request, arguments ...uint64) (answer, error)
	forget()
	close()
}

// receiver takes a migration's records in. Its methods try until ctx ends.
type receiver struct {
	node   *Node
	run    *run
	source source
}

// receive returns once every record of some slots has been installed.
func (n *Node) receive(ctx context.Context, slots *view.SlotSet, r *run, connect func() source) error {
	start := func(group *sync.WaitGroup, work func(*receiver)) {
		group.Go(func() {
			in := &receiver{node: n, run: r, source: connect()}
			defer in.source.close()
			work(in)
		})
	}
	var pulling, streaming sync.WaitGroup
	pullCtx, stopPulling := context.WithCancel(ctx)
	for range pullers {
		start(&pulling, func(in *receiver) { in.servePulls(pullCtx) })
	}
	for i, share := range divide(slots, streams) {
		start(&streaming, func(in *receiver) {
			if i == 0 {
				in.fetchHot(ctx)
			}
			for first, last := range share.Ranges() {
				in.stream(ctx, op.PositionOf(first, 0), op.PositionOf(last+1, 0))
			}
		})
	}
	streaming.Wait()
	stopPulling()
	pulling.Wait()
	return context.Cause(ctx)
}

// divide deals slots into n shares of adjacent ones.
func divide(slots *view.SlotSet, n int) []view.SlotSet {
	shares, dealt, total := make([]view.SlotSet, n), 0, slots.Len()
	for slot := range view.Slot(view.Slots) {
		if slots.Has(slot) {
			shares[dealt*n/total].Add(slot)
			dealt++
		}
	}
	return shares
}

// fetch installs the answer to a request, and returns the number that came with it.
func (in *receiver) fetch(ctx context.Context, kind request, arguments ...uint64) (uint64, error) {
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		a, err := in.source.call(ctx, kind, arguments...)
		if err == nil {
			var keys int
			keys, err = in.node.store.Install(ctx, in.run.incoming, a.items, a.now)
			in.run.keys.Add(int64(keys))
			in.run.bytes.Add(int64(len(a.items)))
		}
		if in.source.forget(); ctx.Err() != nil {
			return 0, ctx.Err()
		}
		if in.node.note(in.run, err); err == nil {
			return a.number, nil
		}
		_ = wake.Sleep(ctx, pause)
	}
}

func (in *receiver) stream(ctx context.Context, from, to op.Position) {
	for from < to {
		next, err := in.fetch(ctx, streamRequest, uint64(from), uint64(to), uint64(in.run.incoming.Scans()))
		if err != nil {
			return
		}
		reached := min(max(op.Position(next), from), to)
		in.node.store.Arrived(in.run.incoming, from, reached)
		in.run.positions.Add(int64(reached - from))
		from = reached
		failpoint.Hit("target-received-page")
	}
}

// fetchHot takes in the entries that the source sampled, before they are asked for.
func (in *receiver) fetchHot(ctx context.Context) {
	for offset := uint64(0); ; {
		taken, err := in.fetch(ctx, hotRequest, offset)
		if offset += taken; err != nil || taken == 0 {
			return
		}
	}
}

func (in *receiver) servePulls(ctx context.Context) {
	var pull store.Pull
	var positions []uint64
	for {
		select {
		case <-ctx.Done():
			return
		case <-in.run.incoming.Wanted:
		}
		in.run.incoming.Take(&pull, maxPull)
		positions = positions[:0]
		for _, p := range pull.Positions {
			positions = append(positions, uint64(p))
		}
		in.run.pulls.Add(int64(len(positions)))
		for left := positions; len(left) > 0 && ctx.Err() == nil; {
			taken, _ := in.fetch(ctx, pullRequest, left...)
			left = left[min(taken, uint64(len(left))):]
		}
		pull.Done()
	}
}
