package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/dataplane/client"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name: "bench", Usage: "load, time and verify a workload (overwrites its own keys)",
		Description: "OVERWRITES the 8-byte binary keys that it numbers from --first-key, and leaves them in the cluster.",
		Flags: clientFlags(
			&cli.StringFlag{Name: "workload", Value: string(bench.F), Usage: "a (50% reads), b (95%), c (100%), f (increments) or insert"},
			&cli.StringFlag{Name: "dist", Value: string(bench.Zipf), Usage: "how keys are drawn: zipf (0.99) or uniform"},
			&cli.Uint64Flag{Name: "keys", Value: 1_000_000, Usage: "how many keys"},
			&cli.Uint64Flag{Name: "first-key", Usage: "the `NUMBER` of the first key"},
			&cli.IntFlag{Name: "value-size", Value: 256, Usage: "bytes in a value"},
			&cli.DurationFlag{Name: "duration", Value: 10 * time.Second, Usage: "how long to run; insert also ends with its last key"},
			&cli.IntFlag{Name: "sessions", Value: max(1, runtime.GOMAXPROCS(0)/2), Usage: "how many pipelines", DefaultText: "half the cores"},
			&cli.BoolFlag{Name: "hash-tag", Usage: "put every key under one hash tag"},
			&cli.BoolFlag{Name: "no-load", Usage: "use the records of an earlier run"},
			&cli.DurationFlag{Name: "ttl", Usage: "how long the keys of insert live", DefaultText: "for ever"},
			&cli.BoolFlag{Name: "json", Usage: "print the result as JSON"},
		),
		Action: runBench,
	}
}

func runBench(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	b := bench.Bench{Log: c.App.ErrWriter, Config: bench.Config{
		Workload: bench.Workload(c.String("workload")), Distribution: bench.Distribution(c.String("dist")),
		FirstKey: c.Uint64("first-key"), Keys: c.Uint64("keys"), ValueSize: c.Int("value-size"),
		Duration: c.Duration("duration"), Sessions: c.Int("sessions"),
		HashTag: c.Bool("hash-tag"), NoLoad: c.Bool("no-load"), TTL: c.Duration("ttl"),
	}}
	if err := b.Validate(); err != nil {
		return usageError{err}
	}
	return withClient(c, func(cluster *client.Client) error {
		b.NewSession = func(ctx context.Context) bench.Session { return cluster.NewSession(ctx) }
		if !b.NoLoad || b.Workload != bench.C {
			fmt.Fprintf(b.Log, "overwriting the 8-byte keys numbered %d to %d at %s; they stay there afterwards\n",
				b.FirstKey, b.FirstKey+b.Keys-1, c.String("addr"))
		}
		result, err := b.Run(c.Context)
		if err != nil && !errors.Is(err, bench.ErrNotVerified) {
			return err
		}
		if c.Bool("json") {
			return cmp.Or(err, json.NewEncoder(c.App.Writer).Encode(result))
		}
		_, printErr := fmt.Fprintln(c.App.Writer, result)
		return cmp.Or(err, printErr)
	})
}
