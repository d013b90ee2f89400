package store

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// These helpers steer a store into one particular state or interleaving.

// scaled returns a count for a full run, or for a short or a slow one.
func scaled(full, short int) int {
	if racing || testing.Short() {
		return short
	}
	return full
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await[T any](t testing.TB, what string, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatalf("gave up waiting until %s", what)
		panic("unreachable")
	}
}

// inBackground runs f, and delivers its result.
func inBackground[T any](f func() T) <-chan T {
	result := make(chan T, 1)
	go func() { result <- f() }()
	return result
}

// expect runs operations that must all end with one status.
func expect(t testing.TB, s *Session, status op.Status, ops ...op.Op) []op.Op {
	t.Helper()
	results := run(t, s, ops...)
	if len(results) != len(ops) {
		t.FailNow()
	}
	for _, r := range results {
		if r.Status != status {
			t.Fatalf("operation %d on %.40q: status %d, want %d (trouble: %v)", r.Code, r.Key, r.Status, status, s.store.Stats().Trouble)
		}
	}
	return results
}

// each returns an operation for each of n numbered keys.
func each(prefix string, n int, operation func(key string) op.Op) []op.Op {
	ops := make([]op.Op, n)
	for i := range ops {
		ops[i] = operation(fmt.Sprint(prefix, i))
	}
	return ops
}

func addOne(key string) op.Op { return incr(key, 1) }

func appendTo(key, value string) op.Op {
	o := on(op.Append, key)
	o.Value = []byte(value)
	return o
}

func expire(key string, deadline op.Time) op.Op {
	o := on(op.Expire, key)
	o.Deadline = deadline
	return o
}

func del(key string) op.Op { return on(op.Delete, key) }

// load sets n numbered keys, to values of the given size that differ.
func load(t testing.TB, s *Session, prefix string, n, size int, deadline op.Time) model {
	t.Helper()
	m := model{}
	expect(t, s, op.OK, each(prefix, n, func(key string) op.Op {
		m[key] = stored{strings.Repeat(key+".", size/len(key)+1)[:size], deadline}
		return set(key, m[key].value, deadline)
	})...)
	return m
}

func commit(t testing.TB, s *Store) {
	t.Helper()
	must(t, s.AwaitDurable(testContext(t), s.Latest()))
}

// afterPowerLoss recovers what is synced in dir, and leaves dir alone.
func (u setup) afterPowerLoss(t testing.TB, dir *memfs.FS) *Store {
	t.Helper()
	return u.keep(t, dir.Crash(nil))
}

func pointOf(t testing.TB, s *Store, id op.SessionID) op.Point {
	t.Helper()
	point, known := s.Recovered(id)
	if !known {
		t.Fatalf("session %v is unknown", id)
	}
	return point
}

// inBothModes runs a test with commits on, and with commits off.
func (u setup) inBothModes(t *testing.T, test func(*testing.T, setup)) {
	for name, interval := range map[string]time.Duration{"commits on": u.interval, "commits off": 0} {
		u.interval, u.clock = interval, newClock()
		t.Run(name, func(t *testing.T) { test(t, u) })
	}
}

func positionOf(s *Store, key string) op.Position {
	return s.position(view.SlotOf([]byte(key)), []byte(key))
}

func entryOf(s *Store, key string) index.Entry {
	w := s.acquireSpare()
	defer w.release()
	var c index.Cursor
	s.index.Aim(&c, positionOf(s, key))
	defer c.Unlock()
	return s.index.Lock(&c)
}

// colliding makes all keys with one hash tag share a chain.
func (u setup) colliding() setup {
	u.limits.HashMask = 0
	return u
}

// padUntil appends padding to the log until a boundary has passed all that is there now.
func padUntil(t testing.TB, s *Store, boundary func(hlog.Memory) hlog.Address) {
	t.Helper()
	var end hlog.Address
	eventually(t, "the log has moved on", func() bool {
		for end == 0 || boundary(s.log.Memory()) <= end {
			a, ok := s.log.Allocate(s.limits.Geometry.PageSize)
			if !ok {
				return false
			}
			end = cmp.Or(end, a)
		}
		return true
	})
	// The padding has filled the log, and a write must not find it so.
	eventually(t, "the log has room again", func() bool {
		return s.log.Resident()+int64(s.limits.Geometry.PageSize) <= max(s.config.Budget.LogShare(), int64(s.limits.Geometry.Floor()))
	})
}

// flush has all records written to disk.
func flush(t testing.TB, s *Store) {
	t.Helper()
	padUntil(t, s, func(m hlog.Memory) hlog.Address { return m.Flushed })
}

// evict pushes all records out of memory.
func evict(t testing.TB, s *Store) {
	t.Helper()
	padUntil(t, s, func(m hlog.Memory) hlog.Address { return m.Head })
}

// holdBeforeCut has the open commit begun, and stops it just before its cut.
func holdBeforeCut(t testing.TB, s *Store) (release func()) {
	t.Helper()
	s.order.mu.Lock()
	open := s.order.open()
	next := &s.commits.sizes[(open+1)%2]
	next.Store(1)
	s.commits.need(open)
	s.Urge(open)
	eventually(t, "the commit is begun", func() bool { return next.Load() == 0 })
	return s.order.mu.Unlock
}

// do executes one write in memory, on a worker that the test holds.
func (w *worker) do(t testing.TB, o op.Op) op.Op {
	t.Helper()
	var c index.Cursor
	w.store.index.Aim(&c, w.store.position(o.Slot, o.Key))
	if w.addInPlace(&o, &c, w.store.index.Lock(&c)) {
		c.Unlock()
	} else if result, _ := w.execute(&o, &c, nil, nil); result != done {
		t.Fatalf("the outcome is %d", result)
	}
	return o
}

// calls selects the calls of one kind on the files with a prefix.
type calls struct {
	kind   memfs.Kind
	prefix string
}

var logReads = calls{memfs.Read, "log-"}

func (c calls) match(call memfs.Call) bool {
	return call.Kind == c.kind && strings.HasPrefix(call.Name, c.prefix)
}

// hold blocks the calls until release; reached is closed by the first.
func (c calls) hold(dir *memfs.FS) (reached <-chan struct{}, release func()) {
	first, released := make(chan struct{}), make(chan struct{})
	reach := sync.OnceFunc(func() { close(first) })
	dir.SetHook(func(call memfs.Call) error {
		if c.match(call) {
			reach()
			<-released
		}
		return nil
	})
	return first, sync.OnceFunc(func() { close(released) })
}

// fail makes the calls end with an error, until the hook is replaced.
func (c calls) fail(dir *memfs.FS, err error) {
	dir.SetHook(func(call memfs.Call) error {
		if c.match(call) {
			return err
		}
		return nil
	})
}

func filesOf(t testing.TB, dir *memfs.FS, prefix string) (names []string) {
	t.Helper()
	all, err := dir.Clone().List()
	must(t, err)
	for _, name := range all {
		if strings.HasPrefix(name, prefix) {
			names = append(names, name)
		}
	}
	return names
}
