// Compare measures Remuda beside its yardsticks, and prints each ratio. It
// starts every server itself, pinned to one core, on loopback and in a
// temporary directory, and drives it from another core. Every run is verified.
// In the comparisons of clusters, all processes share both cores.
//
//	go run ./cli/internal/bench/compare [flags] [comparison...]
//
// It needs Linux, two cores, taskset, and for some comparisons redis-server or fio.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

type comparison struct {
	name, about string
	run         func(*rig, context.Context) error
}

func (c comparison) Describe() (name, about string) { return c.name, c.about }

var comparisons = []comparison{
	{"headline", "increments inside values, against pipelined BITFIELD on Redis", (*rig).headline},
	{"insert", "inserts, against pipelined SET on Redis", (*rig).insert},
	{"durable", "--ack durable, against Redis with appendfsync always", (*rig).durable},
	{"hash-tag", "every key under one hash tag, against plain keys", (*rig).hashTag},
	{"recovery", "start after kill -9, against Redis loading its RDB file", (*rig).recovery},
	{"cold", "more data than memory: resident memory, reads against fio, a hot session beside a cold one", (*rig).cold},
	{"overwrite", "disk use under endless overwrites, against the live bytes", (*rig).overwrite},
	{"churn", "disk use under keys that expire, against the live bytes", (*rig).churn},
	{"reshard", "an idle move of 10% of the slots, against redis-cli --cluster reshard", unpinned((*rig).reshard)},
	{"move", "throughput, latency and memory during that move, against before it", unpinned((*rig).move)},
	{"balance", "load on one of four nodes: from rebalance --auto on until it is even, and whether it then rests", unpinned((*rig).balance)},
	{"ranges", "a node that owns 4,096 scattered ranges, against the same node with one range", unpinned((*rig).ranges)},
	{"indirection", "a move of 10% of the slots of mostly cold data with a directory tier, against without", unpinned((*rig).indirection)},
	{"failover", "from kill -9 of a node and the loss of its disk until its slots are served again", unpinned((*rig).failover)},
	{"tier", "the headline workload with a directory tier, against without", (*rig).tier},
	{"requests", "requests to the tier per hour: idle, under a light load and under the headline load", (*rig).requests},
	{"pipelined", "redis-benchmark with pipelines of 256, on Remuda and on Redis", (*rig).pipelined},
	{"unpipelined", "redis-benchmark with 50 clients, on Remuda and on Redis", (*rig).unpipelined},
	{"ingest", "rows a second and peak memory of ingest, on a CSV file and on one ten times its size", unpinned((*rig).ingest)},
	{"counters", "memory for ten million counters, against Redis", (*rig).counterMemory},
}

// rig is what all comparisons share.
type rig struct {
	lab.Lab
	workload bench.Config
	long     time.Duration
	commits  string
	budget   uint64
	excess   float64
	// lost is the data on the node that failover kills.
	lost uint64
	// shared is the tier's URL in requests, or empty for a directory.
	shared string

	out io.Writer
}

func main() { lab.Main("compare", run) }

func run(ctx context.Context) error {
	r := parseFlags()
	chosen, err := lab.Choose("comparison", comparisons, comparisons[:1])
	if err = errors.Join(err, r.workload.Validate()); err != nil {
		return err
	}
	return r.Use(ctx, func() error {
		for _, c := range chosen {
			_, _ = fmt.Fprintf(r.out, "%s: %s\n", c.name, c.about)
			if err := c.run(r, ctx); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
		return nil
	})
}

// unpinned runs a comparison with the servers and the clients all on both cores.
func unpinned(run func(*rig, context.Context) error) func(*rig, context.Context) error {
	return func(r *rig, ctx context.Context) error {
		return r.Unpinned(ctx, func() error { return run(r, ctx) })
	}
}

func parseFlags() *rig {
	r := &rig{Lab: lab.Lab{NodeMemory: 4 << 30}, workload: bench.Config{Workload: bench.F, Sessions: 1}, budget: 256 << 20, lost: 1 << 30, out: os.Stdout}
	flag.Uint64Var(&r.workload.Keys, "keys", 9_600_000, "records to load")
	flag.IntVar(&r.workload.ValueSize, "value-size", 256, "bytes in a value")
	flag.StringVar((*string)(&r.workload.Distribution), "dist", string(bench.Zipf), "zipf or uniform")
	flag.DurationVar(&r.workload.Duration, "duration", 10*time.Second, "length of a run")
	flag.DurationVar(&r.long, "long", 2*time.Minute, "length of the long run in recovery, overwrite and churn, and of each count in requests")
	flag.StringVar(&r.commits, "commit-interval", "off", "Remuda's, in headline, insert, hash-tag, cold and ranges")
	flag.Func("memory", "Remuda's `size` in cold, indirection, overwrite and churn (default 256MiB)", func(text string) (err error) {
		r.budget, err = humanize.ParseBytes(text)
		return err
	})
	flag.Func("node-memory", "each data node's `size` in reshard, move, balance, ranges and failover (default 4GiB)", func(text string) (err error) {
		r.NodeMemory, err = humanize.ParseBytes(text)
		return err
	})
	flag.Func("lost", "the `size` of the data on the node that failover kills (default 1GiB)", func(text string) (err error) {
		r.lost, err = humanize.ParseBytes(text)
		return err
	})
	flag.StringVar(&r.shared, "shared", "", "the tier's `URL` in requests, whose objects are left there (default: a temporary directory)")
	flag.Float64Var(&r.excess, "excess", 10, "the data in cold and indirection, as a multiple of -memory")
	r.AddFlags()
	flag.Usage = lab.Usage("usage: compare [flags] [comparison...]\n\ncomparisons (default: headline):", comparisons)
	flag.Parse()
	return r
}

// report prints one line of a comparison.
func (r *rig) report(label, format string, args ...any) {
	_, _ = fmt.Fprintf(r.out, "  %-22s %s\n", label, fmt.Sprintf(format, args...))
}
