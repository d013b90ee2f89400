package migrate

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

// leaseWait outlasts a lease, even if the failed node's clock runs a little slow.
const leaseWait = view.LeaseTime + view.LeaseTime/20

// Sharing is what a node in a shared tier needs beside its store.
type Sharing struct {
	Tier *tier.Tier
	// Scratch is two directories for store.OpenEstate.
	Scratch [2]vfs.Dir
}

// inheritance is what a node has of failed ones. One task uses it at a time.
type inheritance struct {
	mu sync.Mutex
	// sealed has, for each log, a time after both its revocation and its seal. No
	// lease that either the leader or a commit granted was asked for later.
	sealed map[view.LogID]time.Time
	// estate is nil, or has those slots of adoption id.
	estate *store.Estate
	id     view.MigrationID
	slots  view.SlotSet
}

func (h *inheritance) drop() {
	if h.estate != nil {
		h.estate.Close()
		h.estate = nil
	}
}

// inherit does an heir's task, which needs the estate.
func (n *Node) inherit(ctx context.Context, s state, r *run) (err error) {
	h := &n.inheritance
	h.mu.Lock()
	defer h.mu.Unlock()
	if n.sharing == nil {
		return errors.New("the node has no shared tier")
	}
	var expired time.Time
	for _, log := range r.logs {
		if h.sealed[log].IsZero() {
			if err := n.sharing.Tier.Log(log).Seal(ctx); err != nil {
				return err
			}
			h.sealed[log] = time.Now()
		}
		if end := h.sealed[log].Add(leaseWait); end.After(expired) {
			expired = end
		}
	}
	if s.task == recoverEstate {
		// The estate stays open for the next task.
		if err = n.openEstate(ctx, s.migration.ID, r, &s.migration.Slots); errors.Is(err, store.ErrEstateTooLarge) && s.migration.Slots.Len() > 1 {
			return &refusalError{err.Error()}
		}
	} else {
		err = n.takeOver(ctx, s, r, &s.migration.Slots)
	}
	if err != nil || s.task == receive {
		return err
	}
	return wake.Sleep(ctx, time.Until(expired))
}

// takeOver receives or merges some slots. The meta nodes can't divide them any
// more, so those that are too many at once are taken in halves.
func (n *Node) takeOver(ctx context.Context, s state, r *run, slots *view.SlotSet) error {
	h := &n.inheritance
	err := n.openEstate(ctx, s.migration.ID, r, slots)
	if errors.Is(err, store.ErrEstateTooLarge) && slots.Len() > 1 {
		halves := divide(slots, 2)
		if err = n.takeOver(ctx, s, r, &halves[0]); err == nil {
			err = n.takeOver(ctx, s, r, &halves[1])
		}
		return err
	} else if err != nil {
		return err
	}
	defer h.drop()
	estate := h.estate
	if s.task == merge {
		return n.store.Overlay(ctx, estate, slots)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(estate.Context(), func() { cancel(context.Cause(estate.Context())) })()
	return n.receive(ctx, slots, r, func() source {
		return &estateSource{pool: n.pool, estate: estate, slots: slots, exporter: estate.NewExporter(pageSize)}
	})
}

func (n *Node) openEstate(ctx context.Context, id view.MigrationID, r *run, slots *view.SlotSet) (err error) {
	h := &n.inheritance
	if h.estate != nil && h.id == id && h.slots == *slots && h.estate.Context().Err() == nil {
		return nil
	}
	h.drop()
	start := time.Now()
	h.estate, err = n.store.OpenEstate(ctx, r.logs, slots, n.sharing.Scratch)
	if h.id, h.slots = id, *slots; err == nil {
		n.config.Logger.Info().Int("slots", slots.Len()).Stringer("took", time.Since(start).Round(time.Millisecond)).Msg("recovered a failed node's slots")
	}
	return err
}

// estateSource answers a receiver as a migration's source would.
type estateSource struct {
	pool     *mem.Pool
	slots    *view.SlotSet
	estate   *store.Estate
	exporter *store.Exporter
}

func (e *estateSource) call(ctx context.Context, kind request, arguments ...uint64) (answer, error) {
	positions := make([]op.Position, len(arguments))
	for i, argument := range arguments {
		positions[i] = op.Position(argument)
	}
	if kind == pullRequest {
		// The estate knows nothing of other slots. Their operations ask again, until their half has its turn.
		other := func(p op.Position) bool { return !e.slots.Has(p.Slot()) }
		if other(positions[0]) {
			skipped := slices.IndexFunc(positions, func(p op.Position) bool { return !other(p) })
			if skipped < 0 {
				return answer{number: uint64(len(positions))}, wake.Sleep(ctx, firstPause)
			}
			return answer{number: uint64(skipped)}, nil
		} else if end := slices.IndexFunc(positions, other); end >= 0 {
			positions = positions[:end]
		}
	}
	e.exporter.Page = e.pool.Get(2 * pageSize)[:0]
	number, err := export(ctx, e.exporter, kind, positions, nil)
	return answer{e.estate.Now(), number, e.exporter.Page}, err
}

func (e *estateSource) forget() {
	e.pool.Put(e.exporter.Page)
	e.exporter.Page = nil
}

func (e *estateSource) close() { e.forget() }
