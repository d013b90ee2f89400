package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// patience bounds every wait in these tests.
const patience = 60 * time.Second

// tinyLimits make eviction, growth, splits, checkpoints and compaction happen all the time.
func tinyLimits() Limits {
	return Limits{
		Geometry:  hlog.Geometry{PageSize: 8 * kib, SegmentPages: 2},
		ChunkSize: 512, IndexFrame: 4 * kib, SegmentBuckets: 4, HashMask: 1<<32 - 1, Buffers: 16 * kib,
		Workers: 3, Fetchers: 4, PendingBytes: 64 * kib, LargeBytes: 64 * kib, SessionPending: 16,
		JournalFrame: 4 * kib, CommitSize: 32 * kib, JournalFile: 32 * kib, PartFrame: 4 * kib, PartSize: 16 * kib,
		Uploads: 3, Grace: time.Hour, Tick: 2 * time.Millisecond,
	}
}

// fakeClock stands still until a test moves it.
type fakeClock struct{ millis, looks atomic.Int64 }

func newClock() *fakeClock {
	c := new(fakeClock)
	c.millis.Store(1_000_000)
	return c
}

func (c *fakeClock) now() time.Time {
	c.looks.Add(1)
	return time.UnixMilli(c.millis.Load())
}

func (c *fakeClock) time() op.Time      { return op.Time(c.millis.Load()) }
func (c *fakeClock) advance(by op.Time) { c.millis.Add(int64(by)) }

// setup is how a test's store is opened.
type setup struct {
	limits   Limits
	memory   int64
	logShare int64 // what is left of memory for the log and the index
	interval time.Duration
	clock    *fakeClock
	// ownership is nil for all slots.
	ownership *Ownership
	log       view.LogID
	// objects is nil without a shared tier, and disk bounds the cache with one.
	objects *object.Memory
	disk    int64
	// unleased leaves the lease to commits.
	unleased bool
}

func tinySetup() setup {
	return setup{limits: tinyLimits(), memory: 2 * mib, logShare: 96 * kib, interval: 2 * time.Millisecond, clock: newClock(), log: 1}
}

func (u setup) tryOpen(dir vfs.Dir) (*Store, error) {
	budget := mem.NewBudget(u.memory)
	budget.Charge(int(u.memory - u.logShare))
	// Buffers have their own budget, so that the log's share does not depend on timing.
	pool := mem.NewPool(mem.NewBudget(0), 256*kib)
	var sharing *Sharing
	if u.objects != nil {
		sharing = &Sharing{Tier: tier.New(u.objects, func(error) {}), Lease: new(tier.Lease), Disk: u.disk}
		if !u.unleased {
			sharing.Lease.Renew(time.Now().Add(time.Hour))
		}
	}
	return Open(context.Background(), Config{
		Dir: dir, Seed: 7, Log: u.log, Sharing: sharing, Budget: budget, Pool: pool, CommitInterval: u.interval, Limits: u.limits, Now: u.clock.now,
		Ownership: u.ownership,
	})
}

func (u setup) open(t testing.TB, dir vfs.Dir) *Store {
	t.Helper()
	s, err := u.tryOpen(dir)
	if err != nil {
		t.Fatalf("open: %v", err)
	}
	return s
}

// calmSetup makes no checkpoint and no compaction unasked, and commits only by size.
func calmSetup() setup {
	u := tinySetup()
	u.interval, u.limits.PartSize, u.limits.Geometry.SegmentPages = time.Hour, 64*mib, 1<<12
	return u
}

// start opens a store in a new directory, until the test ends.
func (u setup) start(t testing.TB) (*Store, *memfs.FS) {
	t.Helper()
	dir := memfs.New()
	return u.keep(t, dir), dir
}

// keep opens a store until the test ends.
func (u setup) keep(t testing.TB, dir vfs.Dir) *Store {
	t.Helper()
	s := u.open(t, dir)
	t.Cleanup(func() {
		// After a failure the store may be stuck, or still in use.
		if !t.Failed() {
			closeStore(t, s)
		}
	})
	return s
}

// closeStore also checks that no buffer and no place in a gate has leaked.
func closeStore(t testing.TB, s *Store) {
	t.Helper()
	if err := s.Close(); err != nil {
		t.Fatalf("close: %v", err)
	}
	checkLeaks(t, s)
}

func checkLeaks(t testing.TB, s *Store) {
	t.Helper()
	s.pool.Drain()
	if n := s.pool.Outstanding(); n != 0 {
		t.Errorf("%d bytes of buffers were not given back", n)
	}
	if pending, large := s.pendingGate.Held(), s.largeGate.Held(); pending != 0 || large != 0 {
		t.Errorf("the gates still hold %d and %d bytes", pending, large)
	}
}

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	t.Cleanup(cancel)
	return ctx
}

// eventually waits for a condition that background work brings about.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// run executes ops in a session, as one pipeline, and returns them with their
// results. It fails the test, and returns nil, if they get stuck.
func run(t testing.TB, s *Session, ops ...op.Op) []op.Op {
	t.Helper()
	results := append([]op.Op(nil), ops...)
	first, out := s.Progress().Next, s.store.NewOutput()
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	keep := func(at int, o *op.Op) {
		var value []byte
		if o.Status == op.Value {
			value = bytes.Clone(o.Value)
		}
		results[at].Status, results[at].Int, results[at].Value = o.Status, o.Int, value
	}
	for taken := 0; taken < len(ops) || s.Progress().Pending > 0; {
		var room <-chan struct{}
		busy := false
		if taken < len(ops) {
			n := s.Execute(results[taken:], &out)
			for ; n > 0; n, taken = n-1, taken+1 {
				keep(taken, &results[taken])
			}
			if out.Reset(); out.Stalled() {
				room = out.Room()
			}
			busy = !out.Stalled()
		}
		s.Complete(&out)
		for i, serial := range out.Serials {
			if busy = true; serial >= first {
				keep(int(serial-first), &out.Completed[i])
			}
		}
		if out.Reset(); out.Stalled() && room == nil {
			room = out.Room()
		}
		if !busy {
			select {
			case <-s.store.Context().Done():
				// The rest will never run, and so must have no effect.
				for i := range results {
					if i >= taken || results[i].Status == op.Pending {
						results[i].Status = op.StorageFault
					}
				}
				return results
			case <-room:
			case <-s.Ready:
			case <-timeout.C:
				t.Errorf("stuck after %d of %d operations, with %d pending", taken, len(ops), s.Progress().Pending)
				return nil
			}
		}
	}
	return results
}

func on(code op.Code, key string) op.Op {
	return op.Op{Code: code, Key: []byte(key), Slot: view.SlotOf([]byte(key))}
}

func get(key string) op.Op { return on(op.Get, key) }

func set(key, value string, deadline op.Time) op.Op {
	o := on(op.Set, key)
	o.Value, o.Deadline = []byte(value), deadline
	return o
}

func incr(key string, by int64) op.Op {
	o := on(op.Incr, key)
	o.Int = by
	return o
}

func contents(t testing.TB, s *Store) model {
	t.Helper()
	found, err := scanAll(testContext(t), s)
	if err != nil {
		t.Fatalf("scan: %v", err)
	}
	return found
}

// scanAll returns all that a scan finds, and fails if it finds a key twice.
func scanAll(ctx context.Context, s *Store) (found model, err error) {
	var twice error
	found = model{}
	for from := op.Position(0); from < op.End && err == nil; {
		from, err = s.Scan(ctx, from, op.End, func(f Found) bool {
			key, value, deadline := f.Key, f.Value, f.Deadline
			if _, seen := found[string(key)]; seen {
				twice = fmt.Errorf("a scan found %q twice", key)
			}
			if f.IsHash {
				value = []byte(hashValue(value))
			}
			found[string(key)] = stored{string(value), deadline}
			return len(found)%97 != 0
		})
	}
	return found, errors.Join(err, twice)
}
