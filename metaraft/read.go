package metaraft

import (
	"context"
	"errors"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// Map returns a map that has every change acknowledged before the call.
func (c *Client) Map(ctx context.Context) (m *view.Map, err error) {
	err = c.retry(ctx, func(address string) error {
		m = nil
		if err := c.post(ctx, address, mapPath, answerTime, struct{}{}, &m); err != nil || m != nil {
			return err
		}
		return errors.New("the answer has no map")
	})
	return m, err
}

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
