package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// Checkpoint has every data node of m take a checkpoint. It returns the reports
// of those that did, and an error that names those that did not.
func Checkpoint(ctx context.Context, m *view.Map) ([]Report, error) {
	return maintain(ctx, m, checkpointPath)
}

// Compact has every data node of m compact its log. It returns what [Checkpoint] does.
func Compact(ctx context.Context, m *view.Map) ([]Report, error) {
	return maintain(ctx, m, compactPath)
}

func maintain(ctx context.Context, m *view.Map, path string) ([]Report, error) {
	ctx, cancel := context.WithTimeout(ctx, maintenanceTime+transferTime)
	defer cancel()
	reports, errs := make([]Report, len(m.Nodes)), make([]error, len(m.Nodes))
	eachNode(m, func(i int, member *view.Node) {
		if !holdsData(member) {
			return
		}
		if err := exchange(ctx, member, http.MethodPost, path, nil, &reports[i]); err != nil {
			errs[i] = fmt.Errorf("node %s: %w", member.Name, err)
		}
	})
	done := reports[:0]
	for i := range reports {
		if holdsData(&m.Nodes[i]) && errs[i] == nil {
			done = append(done, reports[i])
		}
	}
	return done, errors.Join(errs...)
}

// holdsData is false for a retired or failed node, which may have been switched off.
func holdsData(member *view.Node) bool {
	return member.Role == view.Data && !member.Standing.Gone()
}

func (n *run) maintenance(work func(context.Context) error) func(context.Context) (int, any) {
	return func(ctx context.Context) (int, any) {
		if n.config.Role != view.Data {
			return http.StatusConflict, problem{"a meta node has no store: ask a data node"}
		}
		if state := n.server.Stats().State; state != dataplane.Serving {
			return http.StatusServiceUnavailable, problem{fmt.Sprintf("the node is not serving (%s): try again once it is", state)}
		}
		ctx, cancel := context.WithTimeout(ctx, maintenanceTime)
		defer cancel()
		if err := work(ctx); err != nil {
			return http.StatusInternalServerError, problem{err.Error()}
		}
		return http.StatusOK, n.report()
	}
}
