package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// MemoryError reports a store whose index does not fit its budget.
type MemoryError struct {
	// Needed is a budget that would do.
	Needed int64
}

func (e *MemoryError) Error() string {
	return fmt.Sprintf("the index needs a budget of %d bytes", e.Needed)
}

// recovery is the state of one start.
type recovery struct {
	*Store
	manifest *checkpoint.Manifest
	// durable is the log's extent in the last commit.
	durable hlog.Extent
	// ranges are the positions to recover.
	ranges checkpoint.Ranges
	total  int64
	read   atomic.Int64
}

// recover loads the checkpoint, redoes the journal and starts a new incarnation.
// All that it writes before the new manifest is named by nothing, so a crash
// meanwhile changes nothing.
func (s *Store) recover() (err error) {
	r := &recovery{Store: s, ranges: checkpoint.Ranges{{To: op.End}}}
	defer func() { err = s.sealedOr(err) }()
	// The log can't be opened before its extent is known, nor items redone before that.
	if s.shared != nil {
		err = r.openShared()
	} else {
		err = r.openLocal()
	}
	if err != nil {
		return err
	}
	r.durable = r.manifest.State.Log
	// Redo may hold a few more entries than the store ever did at once, and no
	// connection needs buffers yet. So a store that was full still recovers.
	if err := r.startLogAndIndex(r.indexLimit() + r.indexLimit()/8 + s.limits.Buffers); err != nil {
		return err
	}
	if err := r.redo(); errors.Is(err, ErrIndexFull) {
		return r.memoryError()
	} else if err != nil {
		return err
	}
	failpoint.Hit("recovery-redone")
	return r.startIncarnation()
}

func (s *Store) localShelf() checkpoint.Local {
	return checkpoint.Local{Dir: s.config.Dir, PartDir: s.bulkDir(), Pool: s.pool}
}

func (s *Store) readManifest() (*checkpoint.Manifest, error) {
	dir := s.config.Dir
	// After a kill, a new name may still be only in a cache.
	if err := dir.Sync(); err != nil {
		return nil, err
	}
	m, err := s.shelf.ReadManifest()
	if errors.Is(err, fs.ErrNotExist) {
		names, err := dir.List()
		for _, name := range names {
			if strings.Contains(name, "-") {
				return nil, frame.Damaged(dir.Path(checkpoint.ManifestName), "it is missing, though %s is there", name)
			}
		}
		if err != nil {
			return nil, err
		}
		return checkpoint.NewManifest(s.identity()), journal.Create(dir)
	}
	if err == nil && m.Identity != s.identity() {
		err = fmt.Errorf("%s belongs to another node or cluster", dir.Path(checkpoint.ManifestName))
	}
	return m, err
}

// openLocal reads the directory's manifest, and brings its state up to the last whole commit.
func (r *recovery) openLocal() (err error) {
	r.shelf = r.localShelf()
	if r.manifest, err = r.readManifest(); err != nil {
		return err
	}
	r.spendBallast()
	last := r.manifest.State.Commit
	opened, err := journal.Open(journal.Options{
		Dir: r.config.Dir, Pool: r.pool, FileSize: r.limits.JournalFile, From: last + 1, AtLeast: last, Visit: r.applyCommit,
	})
	if err == nil {
		r.journal = opened
	}
	return err
}

func (r *recovery) applyCommit(c *journal.Commit) error {
	defer c.Release(r.pool)
	state := &r.manifest.State
	var cut checkpoint.Cut
	if json.Unmarshal(c.Closing, &cut) != nil || cut.Commit != c.Number || len(state.Incarnations) == 0 {
		return frame.Damaged(c.Path, "commit %d has no closing record", c.Number)
	}
	state.Apply(&cut)
	return context.Cause(r.ctx)
}

func (r *recovery) startLogAndIndex(indexLimit int64) (err error) {
	s := r.Store
	config := hlog.Config{
		Geometry: s.limits.Geometry, Shared: s.pages, Uploads: s.limits.Uploads, Epochs: s.epochs, Budget: s.config.Budget, Pool: s.pool, Room: &s.room,
	}
	if s.shared == nil {
		config.Dir = s.bulkDir()
	}
	if s.log, err = hlog.Open(config, r.durable); err != nil {
		return err
	}
	s.index, err = index.New(index.Config{
		FrameSize: s.limits.IndexFrame, SegmentBuckets: s.limits.SegmentBuckets, Epochs: s.epochs, Budget: s.config.Budget,
		Stamp: func() index.Stamp { return index.Stamp(s.order.take()) },
	}, indexLimit)
	if err != nil {
		return err
	}
	s.clock.Store(int64(r.manifest.State.Clock))
	s.startFetchers()
	s.background.Go(s.runEviction)
	s.background.Go(s.runTidying)
	return nil
}

// redo loads the checkpoint, and redoes the journal over it.
func (r *recovery) redo() error {
	size, _ := r.parts().Totals()
	r.total = size + r.journal.Size()
	if err := r.loadParts(); err != nil {
		return err
	}
	return r.redoJournal()
}

// parts returns those that hold positions to recover.
func (r *recovery) parts() checkpoint.Parts {
	return slices.DeleteFunc(slices.Clone(r.manifest.Parts), func(p checkpoint.Part) bool { return len(r.rangesIn(p)) == 0 })
}

func (r *recovery) rangesIn(p checkpoint.Part) checkpoint.Ranges {
	return r.ranges.Within(checkpoint.Ranges{{From: p.From, To: p.To}})
}

func (r *recovery) advance(bytes int64) {
	if read := r.read.Add(bytes); r.config.Progress != nil {
		r.config.Progress(min(float64(read)/float64(r.total), 1))
	}
}

func (r *recovery) loadParts() error {
	group, ctx := errgroup.WithContext(r.ctx)
	// More than there are cores, so that some read while others load.
	group.SetLimit(min(len(r.workers), int(r.limits.Buffers)/r.limits.PartFrame+1))
	for _, part := range r.parts() {
		group.Go(func() error {
			loader, a := redoer{store: r.Store, durable: r.durable, shares: 1}, new(agenda)
			defer func() { r.pool.Put(a.lines) }()
			return r.shelf.ReadPart(part, func(items []byte) error {
				r.advance(int64(len(items)))
				if err := a.fill([]journal.Run{{Items: items}}, r.rangesIn(part), r.pool); err != nil {
					return malformedAs(r.shelf.Path(part), err)
				}
				return loader.redo(ctx, a)
			})
		})
	}
	return group.Wait()
}

func malformedAs(path string, err error) error {
	if errors.Is(err, item.ErrMalformed) {
		return frame.Damaged(path, "%v", err)
	}
	return err
}

// memoryError counts the most entries that the stored items can make.
func (r *recovery) memoryError() error {
	_, entries := r.manifest.Parts.Totals()
	err := r.journal.Replay(r.manifest.Parts.Redo(), func(c *journal.Commit) (err error) {
		defer c.Release(r.pool)
		var it item.Item
		for _, run := range c.Runs {
			for b := run.Items; len(b) > 0 && err == nil; {
				if b, err = item.Parse(b, &it); it.Tag == item.Records {
					entries++
				}
			}
		}
		return err
	})
	needed := max(entries*index.BytesPerEntry, r.index.Bytes()) + 4*int64(r.limits.IndexFrame)
	return errors.Join(&MemoryError{Needed: (needed + int64(r.limits.Geometry.Floor()) + r.limits.Buffers) * 8 / 7}, err)
}

func (r *recovery) startIncarnation() error {
	s, state := r.Store, &r.manifest.State
	state.Restart(s.tick(), op.Time(s.limits.Grace.Milliseconds()))
	if err := s.publish(r.manifest.Parts, state.Clone()); err != nil {
		return err
	}
	if err := s.dropReplaced(); err != nil {
		return err
	}
	next, _ := r.manifest.Parts.Next()
	s.checkpoints.lastFile = max(s.checkpoints.lastFile, next-1)
	s.commits.state = *state
	s.commits.need(state.Commit)
	s.announce(state.Commit, state.Clock, state.Log.Begin)
	s.order.advance(state.Commit + 1)
	s.sessions.init(state.Incarnations[len(state.Incarnations)-1].ID)
	s.compaction.passed.Store(uint64(r.durable.Begin))
	s.index.SetLimit(r.indexLimit())
	s.recovering.Store(false)
	if s.shared == nil {
		s.layBallast()
	}
	return context.Cause(s.ctx)
}
