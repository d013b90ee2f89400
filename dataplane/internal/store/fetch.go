package store

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/timing"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// fetch reads the part of a chain that is on disk.
type fetch struct {
	from  hlog.Address
	scope scope
	key   []byte
	// smallOnly ends the fetch with errLarge instead of waiting for the large gate.
	smallOnly bool
	// admitted says that the owner has entered that gate itself.
	admitted bool
	// owner hears when a queued fetch has ended.
	owner waiter

	// watch is where compaction is at work, and met says that the chain goes there.
	watch hlog.Extent
	met   bool
	// missed is where the last fetch began that found a page missing. It outlasts reset.
	missed hlog.Address

	err     error
	records []record.Record
	address hlog.Address // of the last record that was read
	source  Source

	small   []byte   // holds small records, and is reused
	buffers [][]byte // hold the others
	gated   int
}

// waiter hears when what it waits for has come, or has failed to.
type waiter interface{ fetched() }

// scope says which records a fetch keeps.
type scope uint8

const (
	// oneKey is the newest version of the fetch's key.
	oneKey scope = iota
	// everyKey is the newest version of each key.
	everyKey
	firstRecord
)

// smallRecord is the most that is worth keeping on the Go heap.
const smallRecord = 1 << 10

var errLarge = errors.New("a record is too large to fetch beside others")

func (f *fetch) version() version {
	if len(f.records) == 0 {
		return version{}
	}
	return version{Record: f.records[0], address: f.address}
}

// reset drops what was fetched.
func (f *fetch) reset(s *Store) {
	for _, b := range f.buffers {
		s.pool.Put(b)
	}
	if f.gated > 0 {
		s.largeGate.Leave(f.gated)
	}
	f.from, f.err, f.gated, f.met, f.source = 0, nil, 0, false, FromMemory
	f.records, f.small, f.buffers = f.records[:0], f.small[:0], f.buffers[:0]
}

// fetchers is the goroutines that read from the log's files.
type fetchers struct {
	queue   chan *fetch
	running sync.WaitGroup
	// mu is shared by those who put a fetch back in the queue, and taken to close that.
	mu sync.RWMutex
	// guess is how much to read for a record, so that one read is usually enough.
	guess atomic.Int64
	// lately remembers a sample of the positions that were read from disk.
	lately [1 << 14]atomic.Uint32
}

func (s *Store) startFetchers() {
	// The queue fits all that can be under way, so that adding to it never blocks.
	s.fetches.queue = make(chan *fetch, s.limits.PendingBytes/pendingOverhead+1+32*fetchesAtOnce)
	s.fetches.guess.Store(record.HeaderSize)
	for range s.limits.Fetchers {
		s.fetches.running.Go(func() {
			for f := range s.fetches.queue {
				if s.tryFetch(s.ctx, f) {
					f.owner.fetched()
				} else {
					// It waits for the tier elsewhere, so that reads of the cache go on.
					time.AfterFunc(s.limits.Tick, func() { s.requeue(f) })
				}
			}
		})
	}
}

func (s *Store) requeue(f *fetch) {
	s.fetches.mu.RLock()
	defer s.fetches.mu.RUnlock()
	if f.err = context.Cause(s.ctx); f.err == nil {
		s.fetches.queue <- f
	} else {
		f.owner.fetched()
	}
}

// stopFetchers is called once the store's context has ended.
func (s *Store) stopFetchers() {
	s.fetches.mu.Lock()
	close(s.fetches.queue)
	s.fetches.mu.Unlock()
	s.fetches.running.Wait()
}

// readLately reports whether p was read from disk a short while ago.
func (f *fetchers) readLately(p op.Position) bool {
	return f.lately[(p.Hash()>>8^uint32(p.Slot()))%uint32(len(f.lately))].Swap(p.Hash()) == p.Hash()
}

// fetchNow carries out a fetch on the calling goroutine.
func (s *Store) fetchNow(ctx context.Context, f *fetch) {
	for !s.tryFetch(ctx, f) {
		if f.err = wake.Sleep(ctx, s.limits.Tick); f.err != nil {
			return
		}
	}
}

// tryFetch carries out a fetch, or else leaves it to be tried again since the shared tier is down.
func (s *Store) tryFetch(ctx context.Context, f *fetch) (ended bool) {
	from := f.from
	for a := from; a != 0 && f.err == nil; {
		f.address, f.met = a, f.met || f.watch.Has(a)
		a, f.err = s.fetchRecord(ctx, f, a)
	}
	switch {
	case f.err == nil || errors.Is(f.err, errLarge) || errors.Is(f.err, hlog.ErrTruncated) || ctx.Err() != nil:
	case errors.Is(f.err, tier.ErrUnavailable):
		f.reset(s)
		f.from = from
		return false
	case errors.Is(f.err, tier.ErrMissing) && f.missed != from:
		// Another node may have deleted the page since the chain was looked up. It is
		// damage only if looking again leads to the same place.
		f.err, f.missed = hlog.ErrTruncated, from
	default:
		s.report(reads, f.err)
	}
	return true
}

// fetchRecord reads the record at a, keeps it if it is wanted, and returns the
// next address to read.
func (s *Store) fetchRecord(ctx context.Context, f *fetch, a hlog.Address) (hlog.Address, error) {
	guess, start := s.fetches.guess.Load(), timing.Sample()
	span, err := s.log.Read(a, int(guess))
	if err != nil {
		return 0, err
	}
	defer s.log.Release(span)
	source := FromDisk
	if span.Remote {
		source = FromTier
	}
	f.source = max(f.source, source)
	s.meters.fetches[source].End(start)
	h := record.HeaderOf(span.Bytes)
	if h.Kind() == 0 {
		return 0, frame.Damaged(s.config.Dir.Path(""), "its index names log address %#x, where no record is", a)
	}
	size := h.Size()
	s.fetches.guess.Store(min(max(int64(size), guess-guess/32), LargeValue))

	// The key alone decides whether the rest is wanted.
	r := record.Record(span.Bytes)
	if keyEnd := h.KeyOffset() + h.KeyLen(); keyEnd > len(r) {
		r = s.pool.Get(keyEnd)
		defer s.pool.Put(r)
		if err := s.log.ReadFull(r[copy(r, span.Bytes):], a+hlog.Address(len(span.Bytes))); err != nil {
			return 0, err
		}
	}
	if holdsKey(f.records, r.Key()) || f.scope == oneKey && !bytes.Equal(r.Key(), f.key) {
		return r.Previous(), nil
	}
	kept, err := s.spaceFor(ctx, f, size)
	if err != nil {
		return 0, err
	}
	have := copy(kept, r)
	if err := s.log.ReadFull(kept[have:], a+hlog.Address(have)); err != nil {
		return 0, err
	}
	if f.records = append(f.records, kept); f.scope == everyKey {
		return r.Previous(), nil
	}
	return 0, nil
}

func (s *Store) spaceFor(ctx context.Context, f *fetch, size int) ([]byte, error) {
	if size <= smallRecord {
		start := len(f.small)
		f.small = append(f.small, make([]byte, size)...)
		return f.small[start:], nil
	}
	// A fetch enters the gate once: waiting there while holding it could deadlock.
	if size > LargeValue && f.gated == 0 && !f.admitted {
		if f.smallOnly {
			return nil, errLarge
		}
		if err := s.largeGate.Enter(ctx, size); err != nil {
			return nil, err
		}
		f.gated = size
	}
	f.buffers = append(f.buffers, s.pool.Get(size))
	return f.buffers[len(f.buffers)-1], nil
}
