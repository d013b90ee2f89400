package node

import (
	"context"
	"errors"

	"github.com/remudadb/remuda/metaraft"
	"github.com/remudadb/remuda/metaraft/view"
)

// dataMeta is the meta nodes as the data plane sees them: a dataplane.Meta.
type dataMeta struct{ node *run }

func (d dataMeta) Report(ctx context.Context, id view.MigrationID, report view.Report, reason string) error {
	m, err := d.node.meta().Report(ctx, id, report, reason)
	if err != nil {
		return err
	}
	return d.adopt(ctx, m)
}

func (d dataMeta) Retire(ctx context.Context, number view.Number, points []byte) error {
	m, err := d.node.meta().Retire(ctx, d.node.self.ID, number, points)
	if err != nil {
		return err
	}
	return d.adopt(ctx, m)
}

func (d dataMeta) ChangeLog(ctx context.Context, change view.LogChange) error {
	m, err := d.node.meta().ChangeLog(ctx, change)
	if err != nil {
		return err
	}
	return d.adopt(ctx, m)
}

// adopt takes the map that a command has answered with. Clients may be waiting
// for it, so that is not left to the watch.
func (d dataMeta) adopt(ctx context.Context, m *view.Map) error {
	for !d.node.adopt(m) {
		if !sleep(ctx, savePause) {
			return ctx.Err()
		}
	}
	return nil
}

func (d dataMeta) Points(ctx context.Context, node view.NodeID) ([]byte, error) {
	points, err := d.node.meta().Points(ctx, node)
	if node == d.node.self.ID && errors.As(err, new(*metaraft.RefusedError)) {
		// The refusal says that nothing is kept, unless the node has failed without knowing.
		if m, mapErr := d.node.meta().Map(ctx); mapErr == nil && m.Node(node) != nil && !m.Node(node).Standing.Gone() {
			return nil, nil
		}
	}
	return points, err
}

func (d dataMeta) Refresh() { d.node.refresh() }
