package store

import (
	"context"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/metaraft/view"
)

// vacateSegments is how far one call of Vacate goes.
const vacateSegments = 8

// Vacate compacts the start of a range of any log in the tier: it copies the
// records there that the index names to the store's own tail. It returns an
// offset below which, durably, the range is needed no more. No entries may
// arrive meanwhile, or else the result does not hold for them.
func (s *Store) Vacate(ctx context.Context, log view.LogID, from, to view.Offset, leisurely bool) (view.Offset, error) {
	ctx, cancel := s.within(ctx)
	defer cancel()
	s.compaction.mu.Lock()
	defer s.compaction.mu.Unlock()
	at, end := hlog.At(log, from), hlog.At(log, to)
	if to == view.EndOfLog {
		// Only a sealed log is depended on to its end.
		var err error
		if end, err = s.pages.End(ctx, log); err != nil {
			return from, err
		}
	}
	c := newCompactor(s)
	for stop := min(end, at+hlog.Address(vacateSegments*s.limits.Geometry.SegmentSize())); at < stop; {
		start := time.Now()
		next, err := s.readRecords(at, func(records []byte) error { return c.pass(ctx, at, records) })
		if err != nil {
			return from, err
		}
		failpoint.Hit("tier-vacating")
		if at = next; leisurely {
			s.pause(min(time.Since(start), s.limits.Tick), nil)
		}
	}
	if at < end {
		to = at.Offset()
	}
	// What has left the range by an ordinary write must not come back either.
	return to, s.AwaitDurable(ctx, s.Latest())
}
