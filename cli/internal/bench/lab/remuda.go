package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

// Remuda is `remuda up`, driven by `remuda bench` as a user would.
type Remuda struct {
	*Server
	lab *Lab
}

// WithRemuda runs work on a new one.
func (l *Lab) WithRemuda(ctx context.Context, flags []string, work func(Remuda) error) error {
	// A data node and a meta node, each with a client, an HTTP and a peer port.
	s, err := l.newServer(l.Binary, 0, httpOffset, 2000, 100, 1100, 2100)
	if err != nil {
		return err
	}
	s.argv = append(append(s.argv, "up", "--dir", s.Dir, "--listen", s.Addr), flags...)
	s.ready = func(ctx context.Context) error {
		// Wait for the port first, or the client's backing off would be timed too.
		err := s.awaitPort(ctx)
		if err == nil {
			_, err = Output(ctx, l.Binary, "status", "--addr", s.Addr, "--wait", StartTimeout.String())
		}
		return err
	}
	return s.use(ctx, func() error { return work(Remuda{s, l}) })
}

// Run runs a workload; one that is not verified is an error.
func (r Remuda) Run(ctx context.Context, c bench.Config) (result bench.Result, err error) {
	args := []string{"bench", "--json", "--addr", r.Addr}
	for name, value := range map[string]any{
		"workload": c.Workload, "dist": c.Distribution, "keys": c.Keys, "first-key": c.FirstKey, "value-size": c.ValueSize,
		"duration": c.Duration, "sessions": c.Sessions, "hash-tag": c.HashTag, "no-load": c.NoLoad, "ttl": c.TTL,
	} {
		args = append(args, fmt.Sprintf("--%s=%v", name, value))
	}
	text, err := Output(ctx, r.lab.Binary, args...)
	if err != nil {
		return result, err
	}
	err = json.Unmarshal(text, &result)
	return result, err
}

// Counters reads every record, checks it, and returns its counter.
func (r Remuda) Counters(ctx context.Context, c bench.Config) (counters []int64, err error) {
	err = r.Drive(ctx, c, func(b *bench.Bench) (err error) {
		counters, err = b.Counters(ctx)
		return err
	})
	return counters, err
}

// Drive gives work a benchmark, in this process, on the cluster that a node of Remuda belongs to.
func (s *Server) Drive(ctx context.Context, config bench.Config, work func(*bench.Bench) error, options ...client.Option) error {
	db, err := client.Dial(ctx, []string{s.Addr}, options...)
	if err != nil {
		return err
	}
	err = work(&bench.Bench{Config: config, Log: io.Discard, NewSession: func(ctx context.Context) bench.Session { return db.NewSession(ctx) }})
	return errors.Join(err, db.Close())
}
