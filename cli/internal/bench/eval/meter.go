package main

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// usage is what some nodes counted during a run.
type usage struct {
	hits float64
	// nanos is their processor time, in user and kernel mode, for each operation.
	nanos float64
}

// scrape asks all nodes at once.
func scrape(ctx context.Context, nodes []*lab.Server) ([]lab.Metrics, error) {
	all := make([]lab.Metrics, len(nodes))
	var group errgroup.Group
	for i, node := range nodes {
		group.Go(func() (err error) {
			all[i], err = node.Metrics(ctx)
			return err
		})
	}
	return all, group.Wait()
}

// metered makes a run, and checks that the nodes have counted just the operations that the client has.
func metered(ctx context.Context, nodes []*lab.Server, run func() (bench.Result, error)) (result bench.Result, used usage, err error) {
	before, err := scrape(ctx, nodes)
	if err != nil {
		return result, used, err
	}
	if result, err = run(); err != nil {
		return result, used, err
	}
	after, err := scrape(ctx, nodes)
	var operations float64
	for i := range after {
		operations += after[i].Operations - before[i].Operations
		used.hits += after[i].Hits - before[i].Hits
		used.nanos += (after[i].CPUSeconds - before[i].CPUSeconds) * 1e9 / float64(result.Operations)
	}
	if err == nil && operations != float64(result.Operations) {
		err = fmt.Errorf("the client has counted %d operations, and the nodes %.0f", result.Operations, operations)
	}
	return result, used, err
}
