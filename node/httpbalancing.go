package node

import (
	"context"
	"errors"
	"net/http"

	"github.com/remudadb/remuda/metaraft"
)

const balancingPath = "/v1/balancing"

type balancingBody struct {
	Auto *bool `json:"auto"`
}

func (n *run) setBalancing(ctx context.Context, r *http.Request) (any, error) {
	var body balancingBody
	if err := readBody(r, &body); err != nil {
		return nil, err
	}
	if body.Auto == nil {
		return nil, badRequest{errors.New("set auto to true or false")}
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	m, err := n.meta().SetAutoBalance(ctx, *body.Auto)
	if err != nil {
		return nil, err
	}
	n.adopt(m)
	return metaraft.Balancing{Auto: m.AutoBalance}, nil
}
