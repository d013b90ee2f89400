package resp

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// catchUp is how long a command waits for a slot that is on its way here. Its
	// client may have heard from the source a moment sooner.
	catchUp = 250 * time.Millisecond
	// failoverWait is how long it waits for the slots of a failed node to find an heir.
	failoverWait = 10 * time.Second
)

// verdict is where a map sends a command.
type verdict struct {
	// failure is empty if the node owns all its keys.
	failure string
	// patience is how long a newer map is worth waiting for first.
	patience time.Duration
}

func decideRoute(m *view.Map, self view.NodeID, keys []store.Key) verdict {
	own := m.Node(self)
	i := slices.IndexFunc(keys, func(k store.Key) bool { return own == nil || !own.View.Slots.Has(k.Slot) })
	if i < 0 {
		return verdict{}
	}
	slot := keys[i].Slot
	owner, migration := m.Owner(slot), m.MigrationOf(self)
	var v verdict
	switch {
	case slices.ContainsFunc(keys, func(k store.Key) bool { return k.Slot != slot }):
		return verdict{failure: "CROSSSLOT Keys in request don't hash to the same slot"}
	case owner == nil:
		return verdict{failure: "CLUSTERDOWN Hash slot not served"}
	case owner.Standing == view.Failed:
		return verdict{"CLUSTERDOWN The cluster is down", failoverWait}
	case migration != nil && migration.Target == self && !migration.Cancelled && migration.Slots.Has(slot):
		v.patience = catchUp
	}
	v.failure = fmt.Sprintf("MOVED %d %s", slot, splitAddress(owner.Address))
	return v
}

// route returns the error that sends a command elsewhere, unless the map has all its keys here.
func (c *client) route(keys []store.Key) (failure string, err error) {
	s := c.server
	v := decideRoute(s.cluster.Load(), s.config.Node, keys)
	if v.patience > 0 {
		c.flush()
		s.config.Refresh()
		ctx, cancel := context.WithTimeout(c.ctx, v.patience)
		defer cancel()
		_ = s.remapped.Until(ctx, func() bool {
			v = decideRoute(s.cluster.Load(), s.config.Node, keys)
			return v.patience == 0
		})
	}
	return v.failure, context.Cause(c.ctx)
}

// redirect is route for keys that the store has turned away. If it returns no error, they are worth another try.
func (c *client) redirect(keys []store.Key) (failure string, err error) {
	// The wait may be long, and others need the room that its fetches take.
	c.pipeline.DropFetches()
	mark := c.server.remapped.Mark()
	if failure, err = c.route(keys); failure == "" && err == nil && !c.backend.Store.Owns(keys) {
		// The store hears of a map first.
		err = c.server.remapped.Wait(c.ctx, mark)
	}
	return failure, err
}

func (s *Server) holdsNoData() bool {
	own := s.cluster.Load().Node(s.config.Node)
	return own != nil && (own.Role == view.Meta || own.Standing.Gone())
}

// notServing returns the error for a command that needs a store, while there is none.
func (s *Server) notServing() string {
	if s.holdsNoData() {
		return "ERR this node holds no data: connect to one that CLUSTER SLOTS lists"
	}
	return "LOADING Redis is loading the dataset in memory"
}
