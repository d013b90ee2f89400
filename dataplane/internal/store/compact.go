package store

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/compact"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// unlimited is the allowance while no compaction runs.
const unlimited = math.MaxInt64 / 2

// compaction is the state of compacting the log.
type compaction struct {
	// passed is the address below which no chain reaches. The log is truncated
	// there once a commit has recorded it.
	passed atomic.Uint64
	// superseded counts the bytes of records that writes have replaced.
	superseded atomic.Int64
	// allowance is how much sessions may still append; they stall below zero.
	allowance atomic.Int64

	mu sync.Mutex // admits one compactor
}

// behind reports whether sessions must wait for compaction before they append.
func (c *compaction) behind() bool { return c.allowance.Load() < 0 }

// Compact compacts all of the log that is on disk, and takes a checkpoint.
func (s *Store) Compact(ctx context.Context) error {
	ctx, cancel := s.within(ctx)
	defer cancel()
	s.compaction.mu.Lock()
	defer s.compaction.mu.Unlock()
	if err := s.compact(ctx, unlimited, unlimited); err != nil {
		return err
	}
	if !s.journaled {
		return s.commitOnce() // freeing segments has taken one
	}
	return s.Checkpoint(ctx)
}

func (s *Store) runCompaction() {
	policy := compact.Policy{Slack: 2 * int64(s.limits.Geometry.SegmentSize())}
	random := rand.New(rand.NewPCG(uint64(s.config.Seed), s.Incarnation()))
	for s.pause(s.limits.Tick, nil) {
		s.compaction.mu.Lock()
		err := s.compactIfDue(&policy, random)
		s.compaction.mu.Unlock()
		if s.health.refusal() != op.OK {
			continue
		}
		if errors.Is(err, tier.ErrUnavailable) {
			continue
		}
		if errors.Is(err, frame.ErrDamaged) {
			s.report(reads, err)
		} else {
			s.report(compacting, err)
		}
		if err != nil {
			s.pause(50*s.limits.Tick, nil)
		}
	}
}

func (s *Store) compactIfDue(policy *compact.Policy, random *rand.Rand) error {
	// A compaction that was cut short may have left segments behind.
	if err := s.truncateLog(); err != nil {
		return err
	}
	begin, superseded := hlog.Address(s.compaction.passed.Load()), s.compaction.superseded.Load()
	size := int64(s.log.Extent().End - begin)
	if s.health.refusal() != op.OK || !s.Calm() || !policy.Due(s.tick(), size, superseded) {
		return nil
	}
	var sample []compact.Probe
	for _, offset := range compact.Probes(size, random) {
		probe, err := s.probe(begin, begin+hlog.Address(offset))
		if err != nil {
			return err
		}
		sample = append(sample, probe)
	}
	if drop := policy.Plan(s.now(), size, superseded, sample); drop > 0 {
		return s.compact(s.ctx, drop, policy.Allowance(size))
	}
	return nil
}

// compactor moves what is live from the oldest part of the log to the tail.
type compactor struct {
	chainReader
	// chained are the positions whose chains must be rewritten whole.
	chained []op.Position
	moved   int64
}

func newCompactor(s *Store) *compactor {
	return &compactor{chainReader: chainReader{store: s, scope: everyKey}}
}

// compact goes on until it has dropped enough bytes, or has passed all that was
// on disk when it began. Sessions may append allowance bytes, and what it earns.
func (s *Store) compact(ctx context.Context, drop, allowance int64) error {
	state := &s.compaction
	state.allowance.Store(allowance)
	defer s.room.Broadcast()
	defer state.allowance.Store(unlimited)

	s.meters.compactions.Add(1)
	c := newCompactor(s)
	at, end := hlog.Address(state.passed.Load()), s.log.Extent().End
	// With commits off, freeing segments takes a checkpoint, so it is done seldom.
	stride := hlog.Address(s.limits.Geometry.SegmentSize())
	if !s.journaled {
		stride = max(stride, (end-at)/4)
	}
	for freed := at; at < end && drop > 0; {
		start := time.Now()
		c.moved = 0
		next, err := s.readRecords(at, func(records []byte) error { return c.pass(ctx, at, records) })
		if err != nil {
			return err
		}
		passed := int64(next - at)
		at, drop = next, drop-max(passed-c.moved, 0)
		state.passed.Store(uint64(at))
		s.meters.compacted.Add(passed)
		s.meters.moved.Add(c.moved)
		left := state.allowance.Add(compact.Earned(passed, passed-c.moved))
		s.room.Broadcast()
		failpoint.Hit("compaction-passed")
		if at-freed >= stride {
			if err := s.freeSegments(ctx); err != nil {
				return err
			}
			freed = at
		}
		// Take half a core, unless writers are close to having to wait.
		if allowance != unlimited && left > allowance/2 {
			s.pause(min(time.Since(start), s.limits.Tick), nil)
		}
	}
	return s.freeSegments(ctx)
}

// freeSegments deletes what compaction has passed, once recovery can't need it.
func (s *Store) freeSegments(ctx context.Context) error {
	// The open commit may be the one being cut, which has noted its beginning already.
	for passed := s.compaction.passed.Load(); s.commits.begin.Load() < passed; {
		if err := s.coverAll(ctx); err != nil {
			return err
		}
	}
	failpoint.Hit("compaction-committed")
	return s.truncateLog()
}

func (s *Store) truncateLog() error { return s.log.Truncate(hlog.Address(s.commits.begin.Load())) }

// pass deals with whole records that were read from address at.
func (c *compactor) pass(ctx context.Context, at hlog.Address, records []byte) error {
	c.chained, c.watch = c.chained[:0], hlog.Extent{Begin: at, End: at + hlog.Address(len(records))}
	for offset := 0; offset < len(records); {
		err := c.write(ctx, func(w *worker) (result outcome) {
			offset, result = w.eachRecord(records, offset, func(cursor *index.Cursor, r record.Record, offset int) outcome {
				return c.move(w, cursor, r, at+hlog.Address(offset))
			})
			return result
		})
		if err != nil {
			return err
		}
	}
	slices.Sort(c.chained)
	for c.chained = slices.Compact(c.chained); len(c.chained) > 0; {
		if err := c.rewriteChains(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *compactor) write(ctx context.Context, attempt func(*worker) outcome) error {
	result, err := c.store.persist(ctx, attempt)
	if err == nil && result != done {
		err = c.store.refusedAs("compaction can't write")
	}
	return err
}

// move copies the record at a to the tail, if its entry still names it.
func (c *compactor) move(w *worker, cursor *index.Cursor, r record.Record, a hlog.Address) outcome {
	switch e := cursor.Entry(); {
	case e.Chained():
		c.chained = append(c.chained, cursor.Position())
	case e.Address() == a:
		return c.rewrite(w, cursor, append(w.chain[:0], r))
	}
	return done
}

// rewriteChains rewrites those of some chained positions that reach what is being passed.
// It leaves those in the list whose chains changed while they were being read.
func (c *compactor) rewriteChains(ctx context.Context) (err error) {
	cut := max(len(c.chained)-fetchesAtOnce, 0)
	positions := slices.Clone(c.chained[cut:])
	c.chained = c.chained[:cut]

	rests := c.coldParts(positions)
	c.read(ctx, rests, func(i int, f *fetch) bool {
		if errors.Is(f.err, hlog.ErrTruncated) {
			c.chained = append(c.chained, positions[i])
			return true
		}
		if err = f.err; err != nil {
			return false
		}
		err = c.write(ctx, func(w *worker) outcome {
			cursor := w.latch(positions[i])
			defer cursor.Unlock()
			records, lowest, rest := w.inMemory(cursor.Entry())
			if rest != rests[i] {
				c.chained = append(c.chained, positions[i])
				return done
			}
			// Of the records in memory, the last is the lowest.
			if !f.met && (lowest == 0 || lowest.Log() != c.watch.End.Log() || lowest >= c.watch.End) {
				return done
			}
			for _, r := range f.records {
				records = appendNewest(records, r)
			}
			return c.rewrite(w, cursor, records)
		})
		return err == nil
	})
	return err
}

// rewrite replaces a whole chain by those of its newest versions that are live.
func (c *compactor) rewrite(w *worker, cursor *index.Cursor, records []record.Record) outcome {
	if result := w.beginWrite(cursor); result != done {
		return result
	}
	now := w.store.now()
	records = slices.DeleteFunc(records, func(r record.Record) bool { return !r.Live(now) })
	result := w.relink(cursor, records, 0, len(records))
	for _, r := range records {
		if result == done {
			c.moved += int64(r.Header().Size())
		}
	}
	if len(records) == 0 {
		w.superseded += record.HeaderSize
	}
	return result
}
