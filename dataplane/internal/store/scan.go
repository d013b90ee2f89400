package store

import (
	"context"
	"errors"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/item"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

const (
	// scanEntries bounds the work of one call of Scan.
	scanEntries = 4096
	scanBuffer  = 128 << 10
)

// Found is a key that a scan has found.
type Found struct {
	// Value is a string as users see it, or a hash as package fields lays it out.
	Key, Value []byte
	Deadline   op.Time
	IsHash     bool
}

// Scan passes the live keys at some of the positions from from up to to, in
// order, to visit, and returns the position to go on from. It stops soon after
// visit returns false. The bytes hold only during the visit, which must be brief.
func (s *Store) Scan(ctx context.Context, from, to op.Position, visit func(Found) bool) (op.Position, error) {
	s.scanning.Lock()
	defer s.scanning.Unlock()
	if s.scanner == nil {
		s.scanner = &scanner{chainReader: chainReader{store: s, scope: everyKey}}
	}
	sc, more := s.scanner, true
	var err error
	for seen := 0; more && err == nil && seen < scanEntries && from < to; seen += fetchesAtOnce {
		from, err = sc.next(ctx, from, to, func(_ op.Position, live []record.Record) bool {
			for _, r := range live {
				more = visit(Found{r.Key(), sc.scratch.textOf(r), r.Deadline(), r.Header().Kind() == record.Hash}) && more
			}
			return more
		})
	}
	return from, err
}

// scanner reads the live records of whole chains, wherever they lie.
type scanner struct {
	chainReader
	images  [fetchesAtOnce]item.Item
	rests   [fetchesAtOnce]hlog.Address
	records []record.Record
	scratch scratch

	// refers, if set, says which cold addresses need not be read. The images that
	// lead to one go to linked as they are.
	refers func(hlog.Address) bool
	linked func(*item.Item) bool
	asIs   [fetchesAtOnce]bool
}

// chainVisitor takes the live records at a position, and reports whether to go on.
type chainVisitor func(p op.Position, live []record.Record) bool

func (sc *scanner) snapshot() snapshot {
	return snapshot{store: sc.store, limit: scanBuffer, maxEntries: fetchesAtOnce, buffer: sc.store.pool.Get(scanBuffer)[:0]}
}

// next visits a few entries from position from on, and returns where to go on.
func (sc *scanner) next(ctx context.Context, from, to op.Position, visit chainVisitor) (op.Position, error) {
	snap := sc.snapshot()
	for !snap.full && from < to {
		from = snap.take(from, to)
	}
	defer sc.store.pool.Put(snap.buffer)
	visited, images, err := sc.resolve(ctx, snap.buffer, visit)
	if visited < images {
		from = sc.images[visited].Position
	}
	return from, err
}

// resolve completes images from disk and visits them in order. It stops early,
// without an error, at a chain that compaction has moved meanwhile.
func (sc *scanner) resolve(ctx context.Context, buffer []byte, visit chainVisitor) (visited, images int, err error) {
	for ; len(buffer) > 0; images++ {
		image := &sc.images[images]
		if buffer, err = item.Parse(buffer, image); err != nil {
			return 0, 0, err
		}
		rest := image.Rest()
		if sc.asIs[images] = rest != 0 && sc.refers != nil && sc.refers(rest); sc.asIs[images] {
			rest = 0
		}
		sc.rests[images] = rest
	}
	sc.read(ctx, sc.rests[:images], func(i int, f *fetch) bool {
		if f.err != nil {
			if !errors.Is(f.err, hlog.ErrTruncated) {
				err = f.err
			}
			return false
		}
		if visited++; sc.asIs[i] {
			return sc.linked(&sc.images[i])
		}
		sc.records = sc.records[:0]
		for r := range sc.images[i].Records() {
			sc.records = appendNewest(sc.records, r)
		}
		for _, r := range f.records {
			sc.records = appendNewest(sc.records, r)
		}
		return visit(sc.images[i].Position, slices.DeleteFunc(sc.records, func(r record.Record) bool { return !sc.store.alive(r) }))
	})
	return visited, images, err
}
