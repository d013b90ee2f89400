package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

// store is a running server of either kind.
type store interface {
	// run runs a workload; one that is not verified is an error.
	run(context.Context, bench.Config) (bench.Result, error)
	counters(context.Context, bench.Config) ([]int64, error)
	start(context.Context) error
	kill()
}

// remuda is `remuda up`, driven by `remuda bench` as a user would.
type remuda struct {
	*server
	rig *rig
}

func (r *rig) withRemuda(ctx context.Context, flags []string, work func(remuda) error) error {
	// A data node and a meta node, each with a client, an HTTP and a peer port.
	s, err := r.newServer(r.binary, 0, 1000, 2000, 100, 1100, 2100)
	if err != nil {
		return err
	}
	s.argv = append(append(s.argv, "up", "--dir", s.dir, "--listen", s.addr), flags...)
	s.ready = func(ctx context.Context) error {
		// Wait for the port first, or the client's backing off would be timed too.
		err := s.awaitPort(ctx)
		if err == nil {
			_, err = output(ctx, r.binary, "status", "--addr", s.addr, "--wait", startTimeout.String())
		}
		return err
	}
	return s.use(ctx, func() error { return work(remuda{s, r}) })
}

func (r remuda) run(ctx context.Context, c bench.Config) (result bench.Result, err error) {
	args := []string{"bench", "--json", "--addr", r.addr}
	for name, value := range map[string]any{
		"workload": c.Workload, "dist": c.Distribution, "keys": c.Keys, "first-key": c.FirstKey, "value-size": c.ValueSize,
		"duration": c.Duration, "sessions": c.Sessions, "hash-tag": c.HashTag, "no-load": c.NoLoad, "ttl": c.TTL,
	} {
		args = append(args, fmt.Sprintf("--%s=%v", name, value))
	}
	text, err := output(ctx, r.rig.binary, args...)
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(text, &result)
	return result, err
}

func (r remuda) counters(ctx context.Context, c bench.Config) ([]int64, error) {
	cluster, err := client.Dial(ctx, []string{r.addr})
	if err != nil {
		return nil, err
	}
	b := bench.Bench{Config: c, NewSession: func(ctx context.Context) bench.Session { return cluster.NewSession(ctx) }}
	counters, err := b.Counters(ctx)
	return counters, errors.Join(err, cluster.Close())
}
