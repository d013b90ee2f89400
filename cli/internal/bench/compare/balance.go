package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// evenRatio is the most that the busiest node may have, as a multiple of the mean.
	evenRatio = 1.15
	// restTime is how long nothing may move once the load is even.
	restTime = 20 * time.Second
	// balanceTimeout is far beyond the 30 s that are promised, so that a miss gets a figure.
	balanceTimeout = 3 * time.Minute
)

func (r *rig) balance(ctx context.Context) error {
	return r.WithCluster(ctx, 4, nil, func(c lab.Cluster) error {
		if _, err := c.Command(ctx, "rebalance"); err != nil {
			return err
		}
		m, err := (dataplane.Credentials{}).FetchMap(ctx, c.Nodes[0].Addr)
		if err != nil {
			return err
		}
		config := r.workload
		config.Within = &m.Owner(0).View.Slots
		return c.Drive(ctx, config, func(b *bench.Bench) error {
			before, during, err := b.Across(ctx, bench.Event{Happen: func(ctx context.Context) error { return r.evenOut(ctx, c) }})
			if err == nil {
				r.report("throughput", "%.3f Mops/s before, %.3f from then on, verified", before.Mops, during.Mops)
			}
			return err
		})
	})
}

// evenOut turns automatic balancing on, and watches the load become even and stay so.
func (r *rig) evenOut(ctx context.Context, c lab.Cluster) error {
	ctx, cancel := context.WithTimeout(ctx, balanceTimeout)
	defer cancel()
	first, err := watchLoad(ctx, c, time.Second)
	if err != nil {
		return err
	}
	r.report("busiest / mean", "%.2f at first", first.ratio)
	began := time.Now()
	if _, err := c.Command(ctx, "rebalance", "--auto", "on"); err != nil {
		return err
	}
	last := first
	for last.ratio > evenRatio || last.moved {
		if last, err = watchLoad(ctx, c, time.Second); err != nil {
			return err
		}
	}
	moved := first.m.Owner(0).View.Slots.Without(&last.m.Node(first.m.Owner(0).ID).View.Slots)
	r.report("even and at rest", "%.1f s after rebalance --auto on, at %.2f, with %d slots moved", time.Since(began).Seconds(), last.ratio, moved.Len())
	rest, err := watchLoad(ctx, c, restTime)
	if err != nil {
		return err
	}
	if rest.moved || rest.m.Version != last.m.Version || rest.ratio > evenRatio {
		return fmt.Errorf("in the next %v, the map went from version %d to %d, and the busiest node had %.2f times the mean",
			restTime, last.m.Version, rest.m.Version, rest.ratio)
	}
	r.report("afterwards", "%.2f over %v, in which nothing moved", rest.ratio, restTime)
	return nil
}

// loadWatch is what the data nodes counted during some time.
type loadWatch struct {
	// ratio is the busiest node's operations over the mean.
	ratio float64
	moved bool
	// m is the map at the end.
	m *view.Map
}

func watchLoad(ctx context.Context, c lab.Cluster, length time.Duration) (w loadWatch, err error) {
	earlier, before, err := operations(ctx, c)
	if err != nil {
		return w, err
	}
	select {
	case <-time.After(length):
	case <-ctx.Done():
		return w, fmt.Errorf("the load did not become even and stay so: %w", ctx.Err())
	}
	m, counts, err := operations(ctx, c)
	if err != nil {
		return w, err
	}
	var total float64
	for i := range counts {
		counts[i] -= before[i]
		total += counts[i]
	}
	if total == 0 {
		return w, errors.New("the nodes have counted no operations")
	}
	return loadWatch{slices.Max(counts) / total * float64(len(counts)), m.Version != earlier.Version || len(m.Migrations) > 0, m}, nil
}

// operations returns the map, and each data node's operations since its start.
func operations(ctx context.Context, c lab.Cluster) (m *view.Map, counts []float64, err error) {
	if m, err = (dataplane.Credentials{}).FetchMap(ctx, c.Nodes[0].Addr); err != nil {
		return nil, nil, err
	}
	for i := range m.Nodes {
		if node := &m.Nodes[i]; node.Role == view.Data {
			count, err := operationsOf(ctx, node)
			if err != nil {
				return nil, nil, err
			}
			counts = append(counts, count)
		}
	}
	return m, counts, nil
}

func operationsOf(ctx context.Context, node *view.Node) (count float64, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+node.HTTPAddress+"/v1/load", nil)
	if err != nil {
		return 0, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("the load of %s: %s", node.Name, response.Status)
	}
	var load view.Load
	err = json.NewDecoder(response.Body).Decode(&load)
	for _, slot := range load.Slots {
		count += float64(slot.Operations)
	}
	return count, err
}
