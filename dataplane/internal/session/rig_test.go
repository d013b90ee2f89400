package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// Most tests run in a synctest bubble. There synctest.Wait shows that something
// will not happen, and timeouts take no real time. Sessions that run at the same
// moment there must use different keys: a contended latch sleeps, and the
// bubble's clock stands still while anyone waits for the sleeper's mutex.

const (
	nodeID view.NodeID = "n1"
	// rigMemory is about the budget of the smallest node.
	rigMemory = 104 << 20
	patience  = time.Minute
	// whenUrged is a commit interval that no test sees the end of.
	whenUrged = 1000 * time.Hour
)

type options struct {
	interval   time.Duration
	ackDurable bool
	// tick, unless zero, is the period of the store's background work.
	tick time.Duration
}

var (
	ackMemory  = options{interval: whenUrged}
	ackDurable = options{interval: whenUrged, ackDurable: true}
	commitsOff = options{}

	allSlots = view.SlotRange(0, view.Slots-1)
)

// rig is a server on a real store, whose files are in memory.
type rig struct {
	Backend
	t       testing.TB
	options options
	fs      *memfs.FS
	server  *Server
	// closesWith is the failure that the test has caused.
	closesWith error
}

func inBubble(t *testing.T, o options, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, o, memfs.New())) })
}

// newRig also checks, at the test's end, that every buffer was given back.
func newRig(t testing.TB, o options, fs *memfs.FS) *rig {
	t.Helper()
	r := &rig{t: t, options: o, fs: fs, server: NewServer(nodeID, &fakeCluster{}, nil, zerolog.Nop())}
	r.Budget, r.AckDurable = mem.NewBudget(rigMemory), o.ackDurable
	r.Pool = mem.NewPool(r.Budget, 4<<20)
	limits := store.DefaultLimits(rigMemory)
	limits.Geometry = hlog.Geometry{PageSize: 64 << 10, SegmentPages: 256}
	limits.ChunkSize, limits.Fetchers, limits.CommitSize, limits.JournalFrame = 4<<10, 4, 1<<20, 16<<10
	limits.Tick = cmp.Or(o.tick, limits.Tick)
	var err error
	r.Store, err = store.Open(context.Background(), store.Config{
		Dir: fs, Seed: 7, Log: 1, Budget: r.Budget, Pool: r.Pool, CommitInterval: o.interval, Limits: limits,
	})
	if err != nil {
		t.Fatal(err)
	}
	r.setView(1, allSlots)
	r.server.Attach(r.Backend)
	t.Cleanup(func() {
		r.server.Close()
		if err := r.Store.Close(); !errors.Is(err, r.closesWith) {
			t.Errorf("close the store: %v", err)
		}
		if r.Pool.Drain(); r.Pool.Outstanding() != 0 {
			t.Errorf("%d bytes of buffers were not given back", r.Pool.Outstanding())
		}
	})
	return r
}

func (r *rig) setView(number view.Number, slots view.SlotSet) {
	own := view.Node{ID: nodeID, Role: view.Data, View: view.View{Number: number, Slots: slots}}
	r.server.SetMap(&view.Map{Version: uint64(number), Nodes: []view.Node{own}})
}

// restarted returns the node that a kill at this moment and a restart would give.
func (r *rig) restarted() *rig { return newRig(r.t, r.options, r.fs.Clone()) }

// block holds up all file calls of a kind, until release or the test's end.
func (r *rig) block(kind memfs.Kind) (release func()) {
	released := make(chan struct{})
	r.fs.SetHook(func(call memfs.Call) error {
		if call.Kind == kind {
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(released) })
	r.t.Cleanup(release)
	return release
}

// run executes operations in a session of their own, and returns their results.
func (r *rig) run(ops ...op.Op) string {
	r.t.Helper()
	p := r.open()
	results := p.do(ops...)
	p.bye()
	return results
}

// chill pushes all that has been written out of memory.
func (r *rig) chill() {
	r.Budget.Charge(rigMemory)
	defer r.Budget.Charge(-rigMemory)
	var filler []op.Op
	for i := range 200 {
		filler = append(filler, set(fmt.Sprint("filler", i), strings.Repeat("f", 10<<10)))
	}
	r.run(filler...)
	// No commit that the filler has urged may come later.
	r.commit()
	synctest.Wait()
}

// commit makes everything durable, which also frees the journal's buffers.
func (r *rig) commit() {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	defer cancel()
	if err := r.Store.AwaitDurable(ctx, r.Store.Latest()); err != nil {
		r.t.Fatalf("commit: %v", err)
	}
}

func (r *rig) wantCounts(connections, sessions int) {
	r.t.Helper()
	synctest.Wait()
	if c, s := r.server.Counts(); c != connections || s != sessions {
		r.t.Errorf("there are %d connections and %d sessions, want %d and %d", c, s, connections, sessions)
	}
}

func (r *rig) wantBuffers(atMost int64) {
	r.t.Helper()
	synctest.Wait()
	if held := r.Pool.Outstanding(); held > atMost {
		r.t.Errorf("the node holds %d bytes of buffers, want at most %d", held, atMost)
	}
}

func on(code op.Code, key string) op.Op {
	return op.Op{Code: code, Slot: view.SlotOf([]byte(key)), Key: []byte(key)}
}

func get(key string) op.Op { return on(op.Get, key) }

func set(key, value string) op.Op { return with(on(op.Set, key), value, 0) }

func incr(key string, by int64) op.Op { return with(on(op.Incr, key), "", by) }

func with(o op.Op, value string, n int64) op.Op {
	o.Value, o.Int = []byte(value), n
	return o
}

func want[T comparable](t testing.TB, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("got %.300s, want %.300s", fmt.Sprint(got), fmt.Sprint(wanted))
	}
}

// fakeCluster keeps no points.
type fakeCluster struct{}

func (*fakeCluster) Refresh() {}

func (*fakeCluster) Points(context.Context, view.NodeID) ([]byte, error) { return nil, nil }
