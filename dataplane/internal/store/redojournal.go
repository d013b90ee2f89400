package store

import (
	"context"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/mem"
)

// redoJournal is a pipeline: one commit is read while the one before it is
// sorted, and the one before that is redone.
func (r *recovery) redoJournal() error {
	type sorted struct {
		*journal.Commit
		agenda *agenda
	}
	var agendas [2]agenda
	read, ready := make(chan *journal.Commit), make(chan sorted)
	stages, ctx := errgroup.WithContext(r.ctx)
	stages.Go(func() error {
		defer close(read)
		return r.journal.Replay(r.parts().Redo(), func(c *journal.Commit) error {
			return handOn(ctx, read, c, c, r.pool)
		})
	})
	stages.Go(func() error {
		defer close(ready)
		for c := range read {
			a := &agendas[c.Number%2]
			if err := malformedAs(c.Path, a.fill(c.Runs, r.manifest.Parts.Lacking(c.Number).Within(r.ranges), r.pool)); err != nil {
				c.Release(r.pool)
				return err
			}
			if err := handOn(ctx, ready, sorted{c, a}, c, r.pool); err != nil {
				return err
			}
		}
		return nil
	})
	stages.Go(func() (err error) {
		redoers := make([]redoer, min(r.limits.Workers, runtime.NumCPU()))
		for i := range redoers {
			redoers[i] = redoer{store: r.Store, durable: r.durable, share: i, shares: len(redoers)}
		}
		for c := range ready {
			var shares errgroup.Group
			for i := range redoers {
				shares.Go(func() error { return redoers[i].redo(ctx, c.agenda) })
			}
			r.advance(c.Size)
			err = shares.Wait()
			if c.Release(r.pool); err != nil {
				return err
			}
		}
		for i := 0; i < len(redoers) && err == nil; i++ {
			err = redoers[i].finish(ctx)
		}
		return err
	})
	err := stages.Wait()
	r.pool.Put(agendas[0].lines)
	r.pool.Put(agendas[1].lines)
	return err
}

// handOn passes a commit to the next stage, or releases it if the pipeline has failed.
func handOn[T any](ctx context.Context, next chan<- T, work T, c *journal.Commit, pool *mem.Pool) error {
	select {
	case next <- work:
		return nil
	case <-ctx.Done():
		c.Release(pool)
		return context.Cause(ctx)
	}
}
