package main

import (
	"context"
	"io"
	"net"

	"github.com/remudadb/remuda/cli/internal/bench"
)

// redis is a redis-server, driven from this process.
type redis struct{ *server }

func (r *rig) withRedis(ctx context.Context, flags []string, work func(redis) error) error {
	s, err := r.newServer("redis-server", 0, busOffset)
	if err != nil {
		return err
	}
	host, port, err := net.SplitHostPort(s.addr)
	if err != nil {
		return err
	}
	s.argv = append(append(s.argv, "--bind", host, "--port", port, "--cluster-port", busPort(port), "--dir", s.dir, "--save", ""), flags...)
	s.ready = func(ctx context.Context) error {
		// While Redis loads, it refuses DBSIZE.
		return poll(ctx, func() error { return redis{s}.do(ctx, "DBSIZE") })
	}
	return s.use(ctx, func() error { return work(redis{s}) })
}

// do runs a command that has no arguments.
func (r redis) do(ctx context.Context, name string) error {
	return dialRESP(ctx, r.addr).do(name)
}

func (r redis) bench(c bench.Config) *bench.Bench {
	return &bench.Bench{Config: c, Log: io.Discard, NewSession: func(ctx context.Context) bench.Session { return dialRESP(ctx, r.addr) }}
}

func (r redis) run(ctx context.Context, c bench.Config) (bench.Result, error) {
	return r.bench(c).Run(ctx)
}

func (r redis) counters(ctx context.Context, c bench.Config) ([]int64, error) {
	return r.bench(c).Counters(ctx)
}
