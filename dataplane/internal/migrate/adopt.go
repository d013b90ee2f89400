package migrate

import (
	"context"
	"errors"
	"sync"
	"time"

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
	// estate is that of adoption id, or nil.
	estate *store.Estate
	id     view.MigrationID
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
	if err := n.openEstate(ctx, s, r); err != nil {
		return err
	}
	// Only a task that has just opened the estate leaves it to the next.
	if s.task != recoverEstate {
		defer h.drop()
	}
	switch s.task {
	case receive:
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		defer context.AfterFunc(h.estate.Context(), func() { cancel(context.Cause(h.estate.Context())) })()
		return n.receive(ctx, &s.migration, r, func() source {
			return &estateSource{node: n, estate: h.estate, exporter: h.estate.NewExporter(pageSize)}
		})
	case merge:
		if err := n.store.Overlay(ctx, h.estate, &s.migration.Slots); err != nil {
			return err
		}
	default:
	}
	return wake.Sleep(ctx, time.Until(expired))
}

func (n *Node) openEstate(ctx context.Context, s state, r *run) (err error) {
	h := &n.inheritance
	if h.estate != nil && h.id == s.migration.ID && h.estate.Context().Err() == nil {
		return nil
	}
	h.drop()
	start := time.Now()
	h.estate, err = n.store.OpenEstate(ctx, r.logs, &s.migration.Slots, n.sharing.Scratch)
	if h.id = s.migration.ID; err == nil {
		n.config.Logger.Info().Int("slots", s.migration.Slots.Len()).Stringer("took", time.Since(start).Round(time.Millisecond)).Msg("recovered a failed node's slots")
	}
	if errors.Is(err, store.ErrEstateTooLarge) && s.task == recoverEstate && s.migration.Slots.Len() > 1 {
		return &refusalError{err.Error()}
	}
	return err
}

// estateSource answers a receiver as a migration's source would.
type estateSource struct {
	node     *Node
	estate   *store.Estate
	exporter *store.Exporter
}

func (e *estateSource) call(ctx context.Context, kind request, arguments ...uint64) (answer, error) {
	positions := make([]op.Position, len(arguments))
	for i, argument := range arguments {
		positions[i] = op.Position(argument)
	}
	e.exporter.Page = e.node.pool.Get(2 * pageSize)[:0]
	number, err := export(ctx, e.exporter, kind, positions, nil)
	return answer{e.estate.Now(), number, e.exporter.Page}, err
}

func (e *estateSource) forget() {
	e.node.pool.Put(e.exporter.Page)
	e.exporter.Page = nil
}

func (e *estateSource) close() { e.forget() }
