package store

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

// fetch reads the part of a chain that is on disk.
type fetch struct {
	from  hlog.Address
	scope scope
	key   []byte
	// smallOnly ends the fetch with errLarge instead of waiting for the large gate.
	smallOnly bool
	// owner hears when a queued fetch has ended.
	owner interface{ fetched() }

	err     error
	records []record.Record
	address hlog.Address // of the last record that was read

	small   []byte   // holds small records, and is reused
	buffers [][]byte // hold the others
	gated   int
}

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
	f.from, f.err, f.gated = 0, nil, 0
	f.records, f.small, f.buffers = f.records[:0], f.small[:0], f.buffers[:0]
}

// fetchers is the goroutines that read from the log's files.
type fetchers struct {
	queue   chan *fetch
	running sync.WaitGroup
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
				s.fetchNow(s.ctx, f)
				f.owner.fetched()
			}
		})
	}
}

// readLately reports whether p was read from disk a short while ago.
func (f *fetchers) readLately(p op.Position) bool {
	return f.lately[(p.Hash()>>8^uint32(p.Slot()))%uint32(len(f.lately))].Swap(p.Hash()) == p.Hash()
}

// fetchNow carries out a fetch on the calling goroutine.
func (s *Store) fetchNow(ctx context.Context, f *fetch) {
	for a := f.from; a != 0 && f.err == nil; {
		f.address = a
		a, f.err = s.fetchRecord(ctx, f, a)
	}
	if f.err != nil && !errors.Is(f.err, errLarge) && !errors.Is(f.err, hlog.ErrTruncated) && ctx.Err() == nil {
		s.report(reads, f.err)
	}
}

// fetchRecord reads the record at a, keeps it if it is wanted, and returns the
// next address to read.
func (s *Store) fetchRecord(ctx context.Context, f *fetch, a hlog.Address) (hlog.Address, error) {
	guess := s.fetches.guess.Load()
	span, err := s.log.Read(a, int(guess))
	if err != nil {
		return 0, err
	}
	defer s.log.Release(span)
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
	if size > LargeValue && f.gated == 0 {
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

// fetchesAtOnce is how many chains a scan, a compaction or a recovery reads side by side.
const fetchesAtOnce = 128

// chainReader reads chains for background work.
type chainReader struct {
	scope   scope
	store   *Store
	fetches [fetchesAtOnce]fetch
	waiting sync.WaitGroup
}

func (r *chainReader) fetched() { r.waiting.Done() }

// read fetches the chains from up to fetchesAtOnce addresses, side by side, and
// passes them to visit in order, until that returns false. The fetch of address
// zero is empty. Large records are read one at a time, just before their visit.
func (r *chainReader) read(ctx context.Context, addresses []hlog.Address, visit func(int, *fetch) bool) {
	s := r.store
	for i, a := range addresses {
		if f := &r.fetches[i]; a != 0 {
			f.from, f.scope, f.smallOnly, f.owner = a, r.scope, true, r
			r.waiting.Add(1)
			s.fetches.queue <- f
		}
	}
	r.waiting.Wait()
	more := true
	for i, a := range addresses {
		f := &r.fetches[i]
		if more && errors.Is(f.err, errLarge) {
			f.reset(s)
			f.from, f.smallOnly = a, false
			s.fetchNow(ctx, f)
		}
		more = more && visit(i, f)
		f.reset(s)
	}
}
