package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// Estate is some slots of failed nodes, recovered from their sealed logs into a
// scratch store. That store commits nothing, and borrows its memory from the heir.
// Its entries for cold records go on naming the logs that hold them.
type Estate struct {
	heir, scratch *Store
	borrowed      int
}

// ErrEstateTooLarge reports slots whose entries the heir has no memory to hold twice.
var ErrEstateTooLarge = fmt.Errorf("%w: adopting the failed node's keys needs a larger --memory", ErrIndexFull)

// OpenEstate seals logs, the newest first, and recovers some slots from them.
// Where two have an entry, the newer one's stands. Hot records that don't fit in
// memory go to two scratch directories, which are emptied before and after.
func (s *Store) OpenEstate(ctx context.Context, logs []view.LogID, slots *view.SlotSet, scratch [2]vfs.Dir) (*Estate, error) {
	last := len(logs) - 1
	base, err := s.openLayer(ctx, logs[last], slots, scratch[0], last)
	for i := last - 1; i >= 0 && err == nil; i-- {
		var layer *Estate
		if layer, err = s.openLayer(ctx, logs[i], slots, scratch[1], 0); err == nil {
			err = base.scratch.Overlay(ctx, layer, slots)
			layer.Close()
		}
		if err != nil {
			base.Close()
		}
	}
	if errors.Is(err, ErrIndexFull) {
		err = ErrEstateTooLarge
	}
	if err != nil {
		return nil, err
	}
	return base, nil
}

// openLayer recovers one log. If more are to be laid over it, it takes all the memory that it may.
func (s *Store) openLayer(ctx context.Context, log view.LogID, slots *view.SlotSet, dir vfs.Dir, more int) (*Estate, error) {
	config := s.config
	config.Dir, config.Log, config.Sharing, config.CommitInterval, config.Progress = dir, view.ScratchLog, nil, 0, nil
	config.Ownership = &Ownership{Kept: *slots}
	e := &Estate{heir: s, scratch: newStore(s.ctx, config)}
	e.scratch.pages = s.pages
	err := e.scratch.start(ctx, func() error {
		r, err := e.scratch.readSealed(s, log)
		if err != nil {
			return err
		}
		r.ranges = rangesOf(slots)
		if err := e.borrow(ctx, r, more > 0); err != nil {
			return err
		}
		r.durable = hlog.Extent{Begin: hlog.Start(view.ScratchLog), End: hlog.Start(view.ScratchLog)}
		if err := r.startLogAndIndex(int64(e.borrowed - s.limits.Geometry.Floor())); err != nil {
			return err
		}
		return r.redo()
	})
	if err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

// readSealed seals another node's log, and reads its final state.
func (s *Store) readSealed(heir *Store, id view.LogID) (*recovery, error) {
	r, log := &recovery{Store: s}, heir.shared.Tier.Log(id)
	if err := log.Seal(s.ctx); err != nil {
		return nil, err
	}
	identity := heir.identity()
	identity.Log = id
	switch _, err := r.readShared(log); {
	case errors.Is(err, fs.ErrNotExist):
		// The node failed before it had served anything.
		r.manifest = checkpoint.NewManifest(identity)
	case err != nil:
		return nil, err
	case r.manifest.Identity != identity:
		return nil, fmt.Errorf("log %d in the shared tier belongs to another cluster", id)
	}
	return r, nil
}

// borrow gives the scratch store its budget: what the records may need, but at
// most half of what the heir's index leaves, since that has to take the same keys.
func (e *Estate) borrow(ctx context.Context, r *recovery, all bool) error {
	heir, floor := e.heir, int64(e.heir.limits.Geometry.Floor())
	size, entries := r.parts().Totals()
	size += r.journal.Size()
	bytes := heir.unreserved() / 2
	if !all {
		// A journal's smallest images make an entry for each of its own size.
		bytes = min(bytes, size+size/4+r.journal.Size()+entries*index.BytesPerEntry+4*floor+8*int64(heir.limits.IndexFrame))
	}
	if bytes < floor+int64(heir.limits.IndexFrame) || !heir.Reserve(int(bytes)) {
		return ErrIndexFull
	}
	e.borrowed, e.scratch.config.Budget = int(bytes), mem.NewBudget(bytes)
	// The scratch store fills faster than the heir's log can be uploaded, so that makes way first.
	return heir.room.Until(ctx, func() bool {
		return heir.log.Resident() <= max(heir.config.Budget.LogShare(), 2*floor)
	})
}

func rangesOf(slots *view.SlotSet) (ranges checkpoint.Ranges) {
	for first, last := range slots.Ranges() {
		ranges = append(ranges, checkpoint.Range{From: op.PositionOf(first, 0), To: op.PositionOf(last+1, 0)})
	}
	return ranges
}

// NewExporter returns an exporter of the estate, which uses indirection for all that is in the tier.
func (e *Estate) NewExporter(limit int) *Exporter {
	exporter := e.scratch.NewExporter(limit)
	exporter.UseIndirection(0)
	return exporter
}

// Now returns a time that no operation on the estate has seen passed.
func (e *Estate) Now() op.Time { return e.scratch.Now() }

// Context ends if the estate fails.
func (e *Estate) Context() context.Context { return e.scratch.ctx }

// Close frees the estate. No exporter of it may be in use.
func (e *Estate) Close() {
	dir := e.scratch.config.Dir
	e.heir.YieldDisk(context.Cause(e.scratch.ctx))
	_ = e.scratch.shutDown() // Nothing in it is needed any more.
	e.heir.Reserve(-e.borrowed)
	e.heir.room.Broadcast()
	names, _ := dir.List()
	for _, name := range names {
		_ = dir.Remove(name) // Its next use, or the node's next start, tries again.
	}
}

// Overlay replaces the store's entries by those that an estate has at the same
// positions. One that is vacant or dead there is removed. It fails once the
// store serves the slots. Until then, doing it again does no harm.
func (s *Store) Overlay(ctx context.Context, e *Estate, slots *view.SlotSet) (err error) {
	ctx, cancel := s.within(ctx)
	defer cancel()
	exporter := e.NewExporter(s.limits.PartFrame / 4)
	exporter.voids, exporter.Page = true, s.pool.Get(s.limits.PartFrame/2)
	defer func() { s.pool.Put(exporter.Page) }()
	for _, span := range rangesOf(slots) {
		for from := span.From; from < span.To && err == nil; {
			exporter.Page = exporter.Page[:0]
			if from, err = exporter.Range(ctx, from, span.To); err == nil {
				_, err = s.Install(ctx, nil, exporter.Page, e.Now())
			}
		}
	}
	return err
}
