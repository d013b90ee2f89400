package metaraft

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/control"
	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// tierServer renews leases, fails nodes over, and records what becomes of logs.
type tierServer struct {
	group *Group
	reads batchReader

	mu sync.Mutex
	// liveness is that of the present or the next reign.
	liveness *control.Liveness
	// claims counts the newcomers that are waiting to replace each member.
	claims map[view.NodeID]int
}

// runTier has this member watch the data nodes whenever it leads, and answer for them on routes.
func (g *Group) runTier(routes *http.ServeMux) {
	t := &tierServer{
		group: g, reads: batchReader{barrier: g.read},
		liveness: control.NewLiveness(g.config.FailoverAfter), claims: map[view.NodeID]int{},
	}
	g.tier = t
	g.whileLeading(t.watch)
	routes.Handle("POST "+leasePath, handler(t.renew))
	routes.Handle("POST "+logPath, handler(t.changeLog))
	routes.Handle("POST "+failoverPath, handler(t.failover))
}

func (t *tierServer) renew(ctx context.Context, id view.NodeID) (struct{}, error) {
	s, _ := t.group.machine.current()
	if member := s.Member(id); member != nil && member.Serves() {
		t.mu.Lock()
		t.liveness.Renewed(id)
		t.mu.Unlock()
	}
	s, err := t.reads.read(ctx)
	if err != nil {
		return struct{}{}, err
	}
	switch member := s.Member(id); {
	case member == nil || member.Role != view.Data:
		err = &RefusedError{Reason: fmt.Sprintf("%.80q is not a data node of this cluster", id), NotMember: member == nil}
	case member.Standing.Gone():
		err = &RefusedError{Reason: fmt.Sprintf("node %s has %s, and holds no lease", member.Name, member.Standing)}
	}
	return struct{}{}, err
}

func (t *tierServer) changeLog(_ context.Context, change view.LogChange) (*view.Map, error) {
	return t.group.mapAfter(state.Command{Request: newRequestID(), ChangeLog: &change})
}

func (t *tierServer) failover(_ context.Context, request failoverRequest) (*view.Map, error) {
	s, err := t.group.read()
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	order, err := t.liveness.Order(s, request.Name)
	t.mu.Unlock()
	if err != nil {
		return nil, &RefusedError{Reason: err.Error()}
	}
	command := state.Command{Request: request.Request, Failover: order}
	if !request.DryRun {
		return t.group.mapAfter(command)
	}
	after, answer := s.Apply(command)
	return after.Map(), refusalOf(answer)
}

// watch fails silent nodes over until the reign ends.
func (t *tierServer) watch(reign context.Context) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.liveness = control.NewLiveness(t.group.config.FailoverAfter)
	}()
	for reign.Err() == nil {
		s, changed := t.group.machine.current()
		if s.Tier == "" {
			select {
			case <-changed:
			case <-reign.Done():
			}
			continue
		}
		if due := t.tick(s); due != nil {
			err := t.group.propose(state.Command{Request: newRequestID(), Failover: due})
			t.group.config.Logger.Warn().Err(err).Str("failed", s.Member(due.Node).Name).Int("heirs", len(due.Heirs)).
				Msg("failing over a data node that has fallen silent")
		}
		if !t.reads.prompt() {
			// Time counts again once a barrier succeeds, and no node may be left to ask for one.
			_, _ = t.reads.read(reign)
		}
		pause(reign, control.TickInterval)
	}
}

func (t *tierServer) tick(s *state.State) *state.Failover {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.liveness.Tick(s, time.Now(), t.reads.prompt())
	// A newcomer that waits under a node's name is the better heir: nothing needs to move back.
	return t.liveness.Due(s, func(id view.NodeID) bool { return t.claims[id] > 0 })
}
