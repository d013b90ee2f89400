package lab

import (
	"context"
	"io"
	"net"
	"strconv"

	"github.com/remudadb/remuda/cli/internal/bench"
)

// Redis is a redis-server, driven from this process.
type Redis struct{ *Server }

// WithRedis runs work on a new one, which saves nothing unless the flags say so.
func (l *Lab) WithRedis(ctx context.Context, flags []string, work func(Redis) error) error {
	s, err := l.newServer("redis-server", 0, busOffset)
	if err != nil {
		return err
	}
	host, port, err := net.SplitHostPort(s.Addr)
	if err != nil {
		return err
	}
	s.argv = append(append(s.argv, "--bind", host, "--port", port, "--cluster-port", BusPort(port), "--dir", s.Dir, "--save", ""), flags...)
	s.ready = func(ctx context.Context) error {
		// While Redis loads, it refuses DBSIZE.
		return Poll(ctx, func() error { return Redis{s}.Do(ctx, "DBSIZE") })
	}
	return s.use(ctx, func() error { return work(Redis{s}) })
}

// Do runs a command that has no arguments.
func (r Redis) Do(ctx context.Context, name string) error {
	return DialRESP(ctx, r.Addr).Do(name)
}

// Bench returns a benchmark on the server.
func (r Redis) Bench(c bench.Config) *bench.Bench {
	return &bench.Bench{Config: c, Log: io.Discard, NewSession: func(ctx context.Context) bench.Session { return DialRESP(ctx, r.Addr) }}
}

// Run runs a workload; one that is not verified is an error.
func (r Redis) Run(ctx context.Context, c bench.Config) (bench.Result, error) {
	return r.Bench(c).Run(ctx)
}

// Counters reads every record, checks it, and returns its counter.
func (r Redis) Counters(ctx context.Context, c bench.Config) ([]int64, error) {
	return r.Bench(c).Counters(ctx)
}

// busOffset puts the port of a node's cluster bus beside its own. Redis's default
// would lie among the ports that the kernel hands out.
const busOffset = 1

// BusPort returns the port of the cluster bus beside a server's own.
func BusPort(port string) string {
	number, _ := strconv.Atoi(port) // freeAddr wrote it.
	return strconv.Itoa(number + busOffset)
}
