package metaraft

import (
	"context"
	"fmt"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// read is the leader's linearizable read. It commits a barrier: VerifyLeader
// counts answers to heartbeats that were sent before it was called, which a
// leader that has been paused and deposed may still find waiting.
func (g *Group) read() (*state.State, error) {
	if err := g.await(g.raft.Barrier(raftTimeout)); err != nil {
		return nil, err
	}
	current, _ := g.machine.current()
	return current, nil
}

func (g *Group) readMap(context.Context, struct{}) (*view.Map, error) {
	current, err := g.read()
	if err != nil {
		return nil, err
	}
	return current.Map(), nil
}

// watch runs on the leader, which is the first to know of a commit. One that has
// been deposed unawares still holds only what is committed.
func (g *Group) watch(ctx context.Context, request watchRequest) (*view.Map, error) {
	timeout := time.NewTimer(watchTime)
	defer timeout.Stop()
	for {
		current, changed := g.machine.current()
		if request.Cluster != current.Cluster {
			return nil, &RefusedError{Reason: fmt.Sprintf("this is cluster %q, not %.64q", current.Cluster, request.Cluster)}
		}
		if current.Version > request.After {
			return current.Map(), nil
		}
		select {
		case <-changed:
		case <-timeout.C:
			return nil, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
