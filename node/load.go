package node

import (
	"context"
	"net/http"

	"github.com/remudadb/remuda/metaraft/view"
)

const loadPath = "/v1/load"

// load answers with this node's counts for each slot.
func (n *run) load(ctx context.Context) (int, any) {
	if n.config.Role != view.Data {
		return http.StatusConflict, problem{"a meta node has no slots: ask a data node"}
	}
	load, err := n.server.Load(ctx)
	if err != nil {
		return http.StatusServiceUnavailable, problem{err.Error()}
	}
	return http.StatusOK, load
}

// fetchLoad asks a data node for its counts.
func (n *run) fetchLoad(ctx context.Context, member *view.Node) (*view.Load, error) {
	load := new(view.Load)
	return load, exchange(n.asNode(ctx), member, http.MethodGet, loadPath, nil, load)
}
