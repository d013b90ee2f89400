package migrate

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/ablation"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// Pauses between attempts at what has failed.
const (
	firstPause = 5 * time.Millisecond
	lastPause  = 250 * time.Millisecond
)

// Meta is the meta nodes, as a migration needs them.
type Meta interface {
	Report(ctx context.Context, id view.MigrationID, report view.Report, reason string) error
	Retire(ctx context.Context, viewNumber view.Number, points []byte) error
	Refresh()
}

// Config is what a node needs.
type Config struct {
	Self view.NodeID
	Meta Meta
	// ChangeLog is needed only with a shared tier.
	ChangeLog func(context.Context, view.LogChange) error
	Dial      func(ctx context.Context, peerAddress string) (net.Conn, error)
	Logger    zerolog.Logger
}

// Node runs one data node's machine, and keeps its store's ownership in step
// with the map.
type Node struct {
	config  Config
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	// changed gets a broadcast after each step; tidy rings after each new map.
	changed wake.Signal
	tidy    wake.Bell

	mu      sync.Mutex
	cluster *view.Map
	own     view.Node
	listed  bool
	// oldest is the first view since the node last lost a slot.
	oldest view.Number
	state  state
	run    *run
	// store and pool are nil until the store has recovered. No task runs before.
	store *store.Store
	pool  *mem.Pool
	// sharing is nil without a shared tier.
	sharing *Sharing
	// current is the task under way, and stop ends it.
	current job
	stop    context.CancelFunc

	inheritance inheritance
}

// job tells tasks apart.
type job struct {
	id     view.MigrationID
	role   Role
	task   task
	report view.Report
}

// run is what a node remembers of one migration beside its state.
type run struct {
	sampler  *store.Sampler
	incoming *store.Incoming
	// logs are an heir's, and never change once they are set.
	logs []view.LogID
	// reason is why the source gave up.
	reason string

	// These counts are a target's.
	keys, bytes, pulls, positions atomic.Int64
	trouble                       atomic.Pointer[string]
}

// New returns a node that has no map and no store yet.
func New(config Config) *Node {
	n := &Node{config: config, tidy: wake.NewBell(), stop: func() {}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.inheritance.sealed = map[view.LogID]time.Time{}
	return n
}

// Observe acts on a map that the node has stored, unless it has seen a newer
// one. When it returns, the store serves by that map.
func (n *Node) Observe(m *view.Map) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cluster != nil && n.cluster.Version >= m.Version {
		return
	}
	before, restarted, own := n.own.View, n.cluster == nil, m.Node(n.config.Self)
	if n.cluster, n.own, n.listed = m, (view.Node{}), own != nil; n.listed {
		n.own = *own
	}
	n.oldest = op.OldestView(n.oldest, &before, &n.own.View)
	migration, adoption := m.MigrationOf(n.config.Self), m.AdoptionOf(n.config.Self)
	if adoption != nil && (migration == nil || migration.Cancelled) {
		n.step(n.state.adopt(adoption))
	} else {
		n.step(n.state.observe(migration, n.config.Self, restarted))
	}
	n.tidy.Ring()
}

// Ownership returns what a store must be opened with.
func (n *Node) Ownership() *store.Ownership {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ownership()
}

func (n *Node) ownership() *store.Ownership {
	o := &store.Ownership{Oldest: n.oldest, Slots: n.own.View.Slots, Kept: n.own.View.Slots}
	s := n.state
	if !n.listed {
		// Without word of what it owns, a node drops nothing.
		o.Kept = view.SlotRange(0, view.Slots-1)
	}
	if s.keeps() {
		o.Kept = o.Kept.Union(&s.migration.Slots)
	}
	if s.frozen {
		o.Frozen = &s.migration.Slots
	}
	if s.samples() && !ablation.SkipsSampling() {
		o.Sampler = n.run.sampler
	}
	if s.receives() {
		o.Incoming = n.run.incoming
	}
	return o
}

// Attach starts the node's work on a store that has recovered.
func (n *Node) Attach(st *store.Store, pool *mem.Pool, sharing *Sharing) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.store, n.pool, n.sharing = st, pool, sharing
	n.step(n.state)
	if n.ctx.Err() == nil {
		n.running.Go(n.keepHouse)
	}
}

// Close ends all work. The store may be closed once it has returned.
func (n *Node) Close() {
	n.mu.Lock()
	n.cancel()
	n.mu.Unlock()
	n.running.Wait()
	n.inheritance.drop()
}

// step enters a state: first its ownership, over an epoch cut, then its task.
// The caller holds n.mu.
func (n *Node) step(next state) {
	before, old := n.state, n.run
	if n.state = next; next.migration.ID != before.migration.ID {
		n.run = newRun(next)
	}
	if next.role == Heir && n.run.logs == nil {
		n.run.logs = n.cluster.AdoptionOf(n.config.Self).Logs
	}
	if next.role != "" && (next.phase != before.phase || old != n.run) {
		n.config.Logger.Debug().Uint64("migration", uint64(next.migration.ID)).Str("role", string(next.role)).Msg(string(next.phase))
	}
	defer n.changed.Broadcast()
	if n.store == nil || n.ctx.Err() != nil {
		return
	}
	n.store.Own(n.ownership())
	if before.receives() && (old != n.run || !next.receives()) {
		old.incoming.End()
	}
	if wanted := (job{next.migration.ID, next.role, next.task, next.report}); wanted != n.current {
		n.stop()
		if n.current = wanted; next.task != wait {
			var ctx context.Context
			ctx, n.stop = context.WithCancel(n.ctx)
			r := n.run
			n.running.Go(func() { n.work(ctx, next, r) })
		}
	}
}

func newRun(s state) *run {
	switch s.role {
	case Source:
		return &run{sampler: store.NewSampler(&s.migration.Slots)}
	case Target, Heir:
		return &run{incoming: store.NewIncoming(&s.migration.Slots)}
	}
	return nil
}

// work does a state's task until the machine has moved on.
func (n *Node) work(ctx context.Context, s state, r *run) {
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		outcome, err := succeeded, n.perform(ctx, s, r)
		if refusal := (*refusalError)(nil); errors.As(err, &refusal) {
			outcome = refused
		} else if err != nil {
			outcome = failed
		}
		n.mu.Lock()
		// A task that was replaced has no say, whatever it achieved.
		if ctx.Err() == nil {
			if n.note(r, err); err != nil && s.task != report {
				r.reason = err.Error()
			}
			n.step(n.state.finish(outcome))
		}
		n.mu.Unlock()
		if wake.Sleep(ctx, pause) != nil {
			return
		}
	}
}

// note records what is holding a migration up, and logs it if that is news.
func (n *Node) note(r *run, err error) {
	if err == nil {
		r.trouble.Store(nil)
	} else if r.trouble.Swap(new(err.Error())) == nil {
		n.config.Logger.Warn().Err(err).Msg("a migration is held up")
	}
}

// keepHouse does what a map calls for outside migrations: it reclaims what the
// node no longer keeps, and retires a node that is leaving.
func (n *Node) keepHouse() {
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.tidy:
		}
		n.mu.Lock()
		own, idle := n.own, n.state.role == ""
		n.mu.Unlock()
		_, err := n.store.Reclaim(n.ctx)
		if err == nil && idle && own.Standing == view.Leaving && own.View.Slots.Len() == 0 {
			var points []byte
			if points, err = n.store.FinalPoints(n.ctx); err == nil {
				err = n.config.Meta.Retire(n.ctx, own.View.Number, points)
			}
		}
		if err != nil && wake.Sleep(n.ctx, lastPause) == nil {
			n.tidy.Ring()
		}
	}
}

// peer returns a node as the newest map has it.
func (n *Node) peer(id view.NodeID) (view.Node, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if node := n.cluster.Node(id); node != nil {
		return *node, nil
	}
	return view.Node{}, errors.New("the other side is not in the map")
}
