package upkeep

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// lookInterval is how often chores are looked for while the map stays the same. Looking makes no request.
const lookInterval = 500 * time.Millisecond

// Config is what a keeper needs.
type Config struct {
	Self view.NodeID
	// ChangeLog returns once Observe has had a map that shows the change.
	ChangeLog func(context.Context, view.LogChange) error
	Logger    zerolog.Logger
}

// Keeper does one node's chores.
type Keeper struct {
	config  Config
	cluster atomic.Pointer[view.Map]
	changed wake.Signal

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	store    *store.Store
	tier     *tier.Tier
	pageSize view.Offset

	// vacating admits one who vacates, and pruning guards what has been deleted.
	vacating, pruning sync.Mutex
	pruned            map[view.LogID]*pruned
}

// pruned is what a keeper has deleted of a log since its start.
type pruned struct {
	floor view.Offset
	// pages are what is left of the last listing.
	pages []tier.Object
	// estate is set once the log's commits and checkpoint are gone.
	estate bool
}

// New returns a keeper that has no map and no store yet.
func New(config Config) *Keeper {
	k := &Keeper{config: config, pruned: map[view.LogID]*pruned{}}
	k.cluster.Store(&view.Map{})
	k.ctx, k.cancel = context.WithCancel(context.Background())
	return k
}

// Observe gives the keeper a map, unless it has a newer one.
func (k *Keeper) Observe(m *view.Map) {
	for old := k.cluster.Load(); old.Version < m.Version; old = k.cluster.Load() {
		if k.cluster.CompareAndSwap(old, m) {
			k.changed.Broadcast()
		}
	}
}

// Attach starts the chores, for a store in the given tier.
func (k *Keeper) Attach(st *store.Store, t *tier.Tier, geometry hlog.Geometry) {
	k.store, k.tier, k.pageSize = st, t, view.Offset(geometry.PageSize)
	// Clients wait for logs to be closed, so that never queues behind the others.
	k.repeat("close a failed node's log", k.closeLogs)
	k.repeat("delete from the shared tier", k.prune)
	k.repeat("vacate a log", func(ctx context.Context) error { return k.vacate(ctx, false) })
}

// Close ends all chores.
func (k *Keeper) Close() {
	k.cancel()
	k.running.Wait()
}

func (k *Keeper) repeat(what string, chore func(context.Context) error) {
	k.running.Go(func() {
		for failing := false; k.ctx.Err() == nil && k.store.Context().Err() == nil; {
			mark := k.changed.Mark()
			err := chore(k.ctx)
			if err != nil && !failing && k.ctx.Err() == nil && !errors.Is(err, tier.ErrUnavailable) {
				k.config.Logger.Warn().Err(err).Msg("can't " + what + "; trying again")
			}
			failing = err != nil
			select {
			case <-k.changed.After(mark):
			case <-time.After(lookInterval):
			case <-k.ctx.Done():
			}
		}
	})
}

// Compact follows a compaction of the node's own log. It ends all of the node's
// dependencies, and deletes what a node that was sealed went on to upload.
func (k *Keeper) Compact(ctx context.Context) error {
	if err := k.vacate(ctx, true); err != nil {
		return err
	}
	if err := k.prune(ctx); err != nil {
		return err
	}
	littered, err := k.tier.Littered(ctx)
	for _, id := range littered {
		if err == nil && dropped(k.cluster.Load(), id) {
			err = k.tier.Log(id).Erase(ctx, tier.Manifests, tier.Parts, tier.Commits, tier.Pages)
		}
	}
	return err
}

func (k *Keeper) change(ctx context.Context, change view.LogChange) error {
	change.Node = k.config.Self
	return k.config.ChangeLog(ctx, change)
}

// closeLogs hands over the points of failed nodes' sessions. All nodes do, since any may fail next.
func (k *Keeper) closeLogs(ctx context.Context) error {
	for _, log := range k.cluster.Load().Logs {
		if log.State != view.LogRevoked || log.Node == k.config.Self {
			continue
		}
		points, err := k.store.FinalPointsOf(ctx, log.ID)
		if now := k.cluster.Load().Log(log.ID); now == nil || now.State != view.LogRevoked {
			continue
		}
		if err == nil {
			err = k.change(ctx, view.LogChange{Kind: view.CloseLog, Log: log.ID, Points: points})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (k *Keeper) vacate(ctx context.Context, all bool) error {
	for more := true; more; {
		var err error
		if more, err = k.vacateSome(ctx, all); err != nil {
			return err
		}
	}
	return nil
}

func (k *Keeper) vacateSome(ctx context.Context, all bool) (more bool, err error) {
	k.vacating.Lock()
	defer k.vacating.Unlock()
	m := k.cluster.Load()
	v, due := nextVacancy(m, k.config.Self, all)
	if !due || !all && !k.store.Calm() {
		return false, nil
	}
	reached, err := k.store.Vacate(ctx, v.log, v.from, v.to, !all)
	if err == nil {
		err = k.change(ctx, view.LogChange{Kind: view.VacateLog, Log: v.log, Offset: reached, Migration: v.since})
	}
	return k.cluster.Load() != m, err
}

// prune releases what the node has compacted, and deletes what is its to delete.
func (k *Keeper) prune(ctx context.Context) (err error) {
	k.pruning.Lock()
	defer k.pruning.Unlock()
	m := k.cluster.Load()
	if own := m.Node(k.config.Self); own != nil {
		if log, begin := m.Log(own.Log), k.store.Begin(); log != nil && log.State == view.LogOpen && begin >= log.Begin+k.pageSize {
			err = k.change(ctx, view.LogChange{Kind: view.ReleaseLog, Log: log.ID, Offset: begin})
			m = k.cluster.Load()
		}
	}
	var needed []hlog.Extent
	for i := range m.Logs {
		log := &m.Logs[i]
		if d := log.Dependency(k.config.Self); d != nil {
			needed = append(needed, hlog.Extent{Begin: hlog.At(log.ID, d.From), End: hlog.At(log.ID, d.To)})
		}
		if deleter(m, log) == k.config.Self {
			err = errors.Join(err, k.pruneLog(ctx, log, m.Adopts(log.ID)))
		}
	}
	k.store.Uncache(needed)
	return err
}

func (k *Keeper) pruneLog(ctx context.Context, log *view.Log, adopted bool) (err error) {
	objects, done := k.tier.Log(log.ID), k.pruned[log.ID]
	if done == nil {
		done = &pruned{}
		k.pruned[log.ID] = done
	}
	if log.State == view.LogClosed && !adopted {
		if len(log.Dependencies) == 0 {
			if err := objects.Erase(ctx, tier.Manifests, tier.Parts, tier.Commits, tier.Pages); err != nil {
				return err
			}
			delete(k.pruned, log.ID)
			return k.change(ctx, view.LogChange{Kind: view.DropLog, Log: log.ID})
		}
		if !done.estate {
			err = objects.Erase(ctx, tier.Manifests, tier.Parts, tier.Commits)
			done.estate = err == nil
		}
	}
	// A revoked log's node may still run, and read what lies below.
	if floor := log.Floor(); err == nil && floor > done.floor && log.State != view.LogRevoked {
		if err = k.deletePages(ctx, objects, done, floor); err == nil {
			done.floor = floor
		}
	}
	return err
}

func (k *Keeper) deletePages(ctx context.Context, objects tier.Log, done *pruned, floor view.Offset) (err error) {
	below := func(page tier.Object) bool { return hlog.Address(page.Number).Offset()+k.pageSize <= floor }
	if len(done.pages) == 0 || below(done.pages[len(done.pages)-1]) {
		if done.pages, err = objects.List(ctx, tier.Pages); err != nil {
			return err
		}
	}
	n := 0
	for n < len(done.pages) && below(done.pages[n]) {
		n++
	}
	if err = objects.Delete(ctx, done.pages[:n]...); err == nil {
		done.pages = done.pages[n:]
	}
	return err
}
