package store

import (
	"context"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/metaraft/view"
)

// exportRounds bounds the reads of one call of Range. Dead records fill no page,
// so without it a long run of them would outlast every attempt of the caller.
const exportRounds = 128

// Exporter turns entries of frozen slots into items for another store's Install.
// Each image holds the live records of a whole chain, read from disk if need be,
// unless it may UseIndirection. One goroutine uses it at a time.
type Exporter struct {
	scanner
	// Page is a pooled buffer that items are appended to, and Limit its size
	// from which no more are.
	Page  []byte
	Limit int

	// voids has Range report the entries that have no live records too.
	voids bool
}

// NewExporter returns an exporter without a page.
func (s *Store) NewExporter(limit int) *Exporter {
	return &Exporter{scanner: scanner{chainReader: chainReader{store: s, scope: everyKey}}, Limit: limit}
}

// UseIndirection lets the exporter send entries in place of cold records: those of
// other logs, and those of its store's own below reach.
func (e *Exporter) UseIndirection(reach view.Offset) {
	own := e.store.config.Log
	e.refers, e.linked = func(a hlog.Address) bool { return a.Log() != own || a.Offset() < reach }, e.addLinked
}

// UseRecords undoes UseIndirection.
func (e *Exporter) UseRecords() { e.refers = nil }

// Range appends some of the entries from from up to to, in order, and returns
// the position to go on from.
func (e *Exporter) Range(ctx context.Context, from, to op.Position) (_ op.Position, err error) {
	s := e.store
	s.noteMigration()
	var extent index.Extent
	for rounds := 0; err == nil && from < to && len(e.Page) < e.Limit && rounds < exportRounds; {
		if from >= extent.End {
			w := s.acquireSpare()
			extent = s.index.ExtentAt(from)
			if w.release(); extent.Entries == 0 {
				from = min(extent.End, to)
				continue
			}
			e.Page = item.AppendTable(s.pool.Grow(e.Page, item.MaxOverhead), from, extent)
		}
		rounds++
		from, err = e.next(ctx, from, min(extent.End, to), func(p op.Position, live []record.Record) bool {
			return len(live) == 0 && !e.voids || e.add(p, live)
		})
	}
	return from, err
}

// At appends the entries at the first few of some positions, absent ones too,
// and returns how many that were.
func (e *Exporter) At(ctx context.Context, positions []op.Position) (taken int, err error) {
	for err == nil && taken < len(positions) && len(e.Page) < e.Limit {
		snap := e.snapshot()
		snap.takeAt(positions[taken:min(taken+groupSize, len(positions))])
		var visited int
		visited, _, err = e.resolve(ctx, snap.buffer, e.add)
		e.store.pool.Put(snap.buffer)
		taken += visited
	}
	return taken, err
}

func (e *Exporter) add(p op.Position, live []record.Record) bool {
	var entry index.Entry
	size := 0
	for _, r := range live {
		// The address means nothing elsewhere; it only must not be zero. That the
		// entry is not chained says that the last record leads nowhere.
		entry, size = index.NewEntry(record.HeaderSize, false, false, 1), size+r.Header().Size()
	}
	e.Page = item.AppendImage(e.store.pool.Grow(e.Page, item.MaxOverhead+size), p, entry, len(live), size)
	for _, r := range live {
		e.Page = append(e.Page, r.Bytes()...)
	}
	return len(e.Page) < e.Limit
}

// addLinked appends an image that leads to cold records.
func (e *Exporter) addLinked(it *item.Item) bool {
	e.Page = e.store.pool.Grow(e.Page, item.MaxOverhead+len(it.Data))
	if it.Tag == item.Cold && !it.Entry.Crowded() {
		e.Page = item.AppendIndirect(e.Page, it.Position, it.Entry)
	} else {
		e.Page = append(item.AppendImage(e.Page, it.Position, it.Entry, it.Keys, len(it.Data)), it.Data...)
	}
	return len(e.Page) < e.Limit
}
