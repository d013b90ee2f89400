package node

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	removeMetaPath  = "/v1/meta/remove"
	recoverMetaPath = "/v1/meta/recover"
	memoryPath      = "/v1/meta/memory"

	// groupChangeTime bounds a removal or a recovery.
	groupChangeTime = time.Minute
)

type removeBody struct {
	Name string `json:"name"`
}

func (n *run) routeMeta(routes *http.ServeMux) {
	routes.Handle("POST "+removeMetaPath, n.relay(n.removeMeta))
	routes.Handle("POST "+recoverMetaPath, n.relay(n.recoverMeta))
	routes.Handle("GET "+memoryPath, n.relay(n.remember))
}

func (n *run) removeMeta(ctx context.Context, r *http.Request) (any, error) {
	var body removeBody
	if err := readBody(r, &body); err != nil {
		return nil, err
	}
	if err := view.ValidateName(body.Name); err != nil {
		return nil, badRequest{err}
	}
	if n.siblings != nil && slices.ContainsFunc(n.siblings.Nodes, func(m view.Node) bool { return m.Name == body.Name }) {
		return nil, refusef("%s is part of a remuda up, whose nodes run only together", body.Name)
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	return body, n.meta().RemoveMeta(ctx, body.Name)
}
