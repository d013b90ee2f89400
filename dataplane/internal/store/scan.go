package store

import (
	"context"
	"errors"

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

// Scan passes the live keys at some of the positions from from up to to, in
// order, to visit, and returns the position to go on from. It stops soon after
// visit returns false. The bytes hold only during the visit, which must be brief.
func (s *Store) Scan(ctx context.Context, from, to op.Position, visit func(key, value []byte, deadline op.Time) bool) (op.Position, error) {
	s.scanning.Lock()
	defer s.scanning.Unlock()
	if s.scanner == nil {
		s.scanner = &scanner{chainReader: chainReader{store: s, scope: everyKey}}
	}
	var err error
	for seen, more := 0, true; more && err == nil && seen < scanEntries && from < to; seen += fetchesAtOnce {
		snap := snapshot{store: s, limit: scanBuffer, maxEntries: fetchesAtOnce, buffer: s.pool.Get(scanBuffer)[:0]}
		end := from
		for !snap.full && end < to {
			end = snap.take(end, to)
		}
		from, more, err = s.scanner.emit(ctx, snap.buffer, end, visit)
		s.pool.Put(snap.buffer)
	}
	return from, err
}

type scanner struct {
	chainReader
	images  [fetchesAtOnce]item.Item
	rests   [fetchesAtOnce]hlog.Address
	records []record.Record
	scratch scratch
}

// emit completes images from disk and visits their keys. It returns the
// position to go on from, which is end if it got through them all.
func (sc *scanner) emit(ctx context.Context, images []byte, end op.Position, visit func(key, value []byte, deadline op.Time) bool) (next op.Position, more bool, err error) {
	n := 0
	for ; len(images) > 0; n++ {
		image := &sc.images[n]
		if images, err = item.Parse(images, image); err != nil {
			return 0, false, err
		}
		sc.rests[n] = image.Entry.Address()
		for r := range image.Records() {
			sc.rests[n] = r.Previous()
		}
	}
	next, more = end, true
	sc.read(ctx, sc.rests[:n], func(i int, f *fetch) bool {
		if !more || f.err != nil {
			// If compaction has moved the chain, the caller's next round finds it.
			if next = sc.images[i].Position; more && !errors.Is(f.err, hlog.ErrTruncated) {
				err = f.err
			}
			return false
		}
		sc.records = sc.records[:0]
		for r := range sc.images[i].Records() {
			sc.records = appendNewest(sc.records, r)
		}
		for _, r := range f.records {
			sc.records = appendNewest(sc.records, r)
		}
		for _, r := range sc.records {
			if sc.store.alive(r) {
				more = visit(r.Key(), sc.scratch.textOf(r), r.Deadline()) && more
			}
		}
		return true
	})
	return next, more, err
}
