package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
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
	total   int64
	read    atomic.Int64
}

// recover loads the checkpoint, redoes the journal and starts a new incarnation.
// All that it writes before the new manifest is named by nothing, so a crash
// meanwhile changes nothing.
func (s *Store) recover() (err error) {
	s.recovering.Store(true)
	r := &recovery{Store: s}
	if r.manifest, err = s.readManifest(); err != nil {
		return err
	}
	s.spendBallast()
	// The log can't be opened before its extent is known, nor items redone before that.
	if err := r.findLastCommit(); err != nil {
		return err
	}
	if err := r.startLogAndIndex(); err != nil {
		return err
	}
	if err = r.loadParts(); err == nil {
		err = r.redoJournal()
	}
	if errors.Is(err, ErrIndexFull) {
		return r.memoryError()
	} else if err != nil {
		return err
	}
	failpoint.Hit("recovery-redone")
	return r.startIncarnation()
}

func (s *Store) readManifest() (*checkpoint.Manifest, error) {
	dir := s.config.Dir
	// After a kill, a new name may still be only in a cache.
	if err := dir.Sync(); err != nil {
		return nil, err
	}
	m, err := checkpoint.ReadManifest(dir)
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

// findLastCommit brings the manifest's state up to the last whole commit.
func (r *recovery) findLastCommit() (err error) {
	state := &r.manifest.State
	visit := func(c *journal.Commit) error {
		defer c.Release(r.pool)
		var cut checkpoint.Cut
		if json.Unmarshal(c.Closing, &cut) != nil || cut.Commit != c.Number || len(state.Incarnations) == 0 {
			return frame.Damaged(c.Path, "commit %d has no closing record", c.Number)
		}
		state.Apply(&cut)
		return context.Cause(r.ctx)
	}
	r.journal, err = journal.Open(journal.Options{
		Dir: r.config.Dir, Pool: r.pool, FileSize: r.limits.JournalFile, From: state.Commit + 1, AtLeast: state.Commit, Visit: visit,
	})
	if err != nil {
		return err
	}
	size, _ := r.manifest.Parts.Totals()
	r.durable, r.total = state.Log, size+r.journal.Size()
	return nil
}

func (r *recovery) startLogAndIndex() (err error) {
	s := r.Store
	s.log, err = hlog.Open(hlog.Config{
		Geometry: s.limits.Geometry, Dir: s.bulkDir(), Epochs: s.epochs, Budget: s.config.Budget, Pool: s.pool, Room: &s.room,
	}, r.durable)
	if err != nil {
		return err
	}
	// Redo may hold a few more entries than the store ever did at once, and no
	// connection needs buffers yet. So a store that was full still recovers.
	s.index, err = index.New(index.Config{
		FrameSize: s.limits.IndexFrame, SegmentBuckets: s.limits.SegmentBuckets, Epochs: s.epochs, Budget: s.config.Budget,
		Stamp: func() index.Stamp { return index.Stamp(s.order.take()) },
	}, r.indexLimit()+r.indexLimit()/8+s.limits.Buffers)
	if err != nil {
		return err
	}
	s.clock.Store(int64(r.manifest.State.Clock))
	s.startFetchers()
	s.background.Go(s.runEviction)
	s.background.Go(s.runTidying)
	return nil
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
	for _, part := range r.manifest.Parts {
		group.Go(func() error {
			loader, a := redoer{store: r.Store, durable: r.durable, shares: 1}, new(agenda)
			defer func() { r.pool.Put(a.lines) }()
			return part.Read(r.config.Dir, r.pool, func(items []byte) error {
				r.advance(int64(len(items)))
				if err := a.fill([]journal.Run{{Items: items}}, []checkpoint.Range{{From: part.From, To: part.To}}, r.pool); err != nil {
					return malformedAs(part.Path(r.config.Dir), err)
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
	s.checkpoints.lastFile = next - 1
	s.commits.state = *state
	s.commits.need(state.Commit)
	s.announce(state.Commit, state.Clock, state.Log.Begin)
	s.order.advance(state.Commit + 1)
	s.sessions.init(state.Incarnations[len(state.Incarnations)-1].ID)
	s.compaction.passed.Store(uint64(r.durable.Begin))
	s.index.SetLimit(r.indexLimit())
	s.recovering.Store(false)
	s.layBallast()
	return context.Cause(s.ctx)
}
