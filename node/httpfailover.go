package node

import (
	"context"
	"net/http"
	"slices"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	failoverPath  = "/v1/failover"
	adoptionsPath = "/v1/adoptions"
)

type failoverBody struct {
	Name   string `json:"name"`
	DryRun bool   `json:"dry_run"`
}

type adoptionsAnswer struct {
	Adoptions []Adoption `json:"adoptions"`
}

func (n *run) routeFailover(routes *http.ServeMux) {
	routes.Handle("POST "+failoverPath, n.relay(n.failOver))
	routes.Handle("GET "+adoptionsPath, n.relay(n.listAdoptions))
}

func (n *run) failOver(ctx context.Context, r *http.Request) (any, error) {
	var body failoverBody
	if err := readBody(r, &body); err != nil {
		return nil, err
	}
	if err := view.ValidateName(body.Name); err != nil {
		return nil, badRequest{err}
	}
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	m, err := n.meta().Failover(ctx, body.Name, body.DryRun)
	if err != nil {
		return nil, err
	}
	// The map of a dry run is not the cluster's.
	if !body.DryRun {
		n.adopt(m)
	}
	return adoptionsAnswer{describeAdoptions(m, nil)}, nil
}

// listAdoptions adopts the map, as presentPlan does.
func (n *run) listAdoptions(ctx context.Context, _ *http.Request) (any, error) {
	ctx, cancel := context.WithTimeout(ctx, metaTime)
	defer cancel()
	m, err := n.meta().Map(ctx)
	if err != nil {
		return nil, err
	}
	n.adopt(m)
	heirs := slices.DeleteFunc(slices.Clone(m.Nodes), func(member view.Node) bool { return m.AdoptionOf(member.ID) == nil })
	return adoptionsAnswer{describeAdoptions(m, gatherReports(ctx, &view.Map{Nodes: heirs}, glanceTime))}, nil
}
