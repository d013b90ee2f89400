package store

import (
	"errors"

	"github.com/remudadb/remuda/dataplane/internal/compact"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// readRecords passes visit some whole records and padding from the flushed
// address at, where one of those starts, and returns the address after them.
func (s *Store) readRecords(at hlog.Address, visit func(records []byte) error) (hlog.Address, error) {
	span, err := s.log.Scanner.Read(at, s.limits.Geometry.PageSize)
	if err != nil {
		return s.skipGap(at, err)
	}
	defer s.log.Release(span)
	whole := 0
	for whole < len(span.Bytes) && whole+record.HeaderOf(span.Bytes[whole:]).Size() <= len(span.Bytes) {
		whole += record.HeaderOf(span.Bytes[whole:]).Size()
	}
	records := span.Bytes[:whole]
	if whole == 0 {
		records = s.pool.Get(record.HeaderOf(span.Bytes).Size())
		defer s.pool.Put(records)
		if err := s.log.Scanner.ReadFull(records[copy(records, span.Bytes):], at+hlog.Address(len(span.Bytes))); err != nil {
			return s.skipGap(at, err)
		}
	}
	return at + hlog.Address(len(records)), visit(records)
}

// skipGap returns the first page after at that does not start inside a record,
// if err says that a page is missing. A log in the shared tier has a gap at each
// start of its node, and before it the pages that were landing in any order.
// Nothing names a record of which one of those holds only a part.
func (s *Store) skipGap(at hlog.Address, err error) (hlog.Address, error) {
	if !errors.Is(err, tier.ErrMissing) {
		return 0, err
	}
	for page := hlog.Address(s.limits.Geometry.PageSize); ; {
		at = at&^(page-1) + page
		span, err := s.log.Scanner.Read(at, 1)
		if s.log.Release(span); errors.Is(err, tier.ErrMissing) {
			return at, nil
		} else if !span.Continues {
			return at, err
		}
	}
}

// eachRecord visits some of the records from offset on, each under its entry's
// latch. It returns the offset of the first one for which visit was not done.
func (w *worker) eachRecord(records []byte, offset int, visit func(c *index.Cursor, r record.Record, offset int) outcome) (int, outcome) {
	const groupsPerStep = 16
	x := w.store.index
	var offsets [groupSize]int
	for range groupsPerStep {
		n := 0
		for ; n < groupSize && offset < len(records); offset += record.HeaderOf(records[offset:]).Size() {
			if r := record.Record(records[offset:]); r.Header() != 0 {
				offsets[n], w.lines[n] = offset, x.Aim(&w.cursors[n], w.store.position(r.Header().Slot(), r.Key()))
				n++
			}
		}
		mem.Prefetch(w.lines[:n])
		for i, at := range offsets[:n] {
			c := &w.cursors[i]
			x.Lock(c)
			result := visit(c, records[at:], at)
			if c.Unlock(); result != done {
				return at, result
			}
		}
	}
	return offset, done
}

// probe measures how much is live in the pages around an address. It takes a
// record that is not first in its chain for dead, as nearly all of them are.
func (s *Store) probe(begin, around hlog.Address) (probe compact.Probe, err error) {
	page := hlog.Address(s.limits.Geometry.PageSize)
	at, err := s.log.Scanner.RunStart(around)
	if at = max(at, begin); at == begin || errors.Is(err, tier.ErrMissing) {
		err = nil // the run may start in what was truncated, or in a gap
	}
	var expiring, lifetimes int64
	now := s.tick()
	for start := at; err == nil && (at <= around || at%page != 0); probe.Size = int64(at - start) {
		at, err = s.readRecords(at, func(records []byte) error {
			for offset := 0; offset < len(records); {
				w := s.acquireSpare()
				offset, _ = w.eachRecord(records, offset, func(c *index.Cursor, r record.Record, offset int) outcome {
					if c.Entry().Address() == at+hlog.Address(offset) && r.Live(now) {
						probe.Live += int64(r.Header().Size())
						if r.Header().Expires() {
							expiring, lifetimes = expiring+1, lifetimes+int64(min(r.Deadline()-now, 1<<40))
						}
					}
					return done
				})
				w.release()
			}
			return nil
		})
	}
	if expiring > 0 {
		probe.Deadline = now + op.Time(lifetimes/expiring)
	}
	return probe, err
}
