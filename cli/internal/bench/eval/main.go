// Eval reruns the experiments of the Shadowfax paper at this machine's scale. Each
// verifies its results, and then rewrites its own section of docs/performance.md
// and its own plots. Run it from the top of the repository:
//
//	go run ./cli/internal/bench/eval [flags] [experiment...]
//
// It needs Linux, two cores, taskset, redis-server and memcached.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// patience bounds an experiment, so that one that hangs leaves the others their turn.
const patience = 15 * time.Minute

type experiment struct {
	name, about string
	run         func(*eval, context.Context, *section) error
}

func (x experiment) Describe() (name, about string) { return x.name, x.about }

var experiments = []experiment{
	{"throughput", "YCSB and inserts: embedded, networked, Redis and memcached", (*eval).throughput},
	{"latency", "latency at set rates, against the size of a batch", (*eval).latency},
	{"memory", "throughput and hit rate as the memory budget shrinks", (*eval).memory},
	{"scale-out", "a move of 10% of the slots over time: in memory, with indirection, and with cold data copied", unpinned((*eval).scaleOut)},
	{"sampling", "that move with and without sampling", unpinned((*eval).sampling)},
	{"views", "view validation against a check of each key, from 1 to 2,048 ranges", (*eval).views},
	{"cluster", "12 data nodes with 2,304 sessions, against one node", unpinned((*eval).cluster)},
	{"size", "time and memory for each key, up to 100 million counters", (*eval).size},
}

// unpinned runs an experiment with the servers and the client all on both cores.
func unpinned(run func(*eval, context.Context, *section) error) func(*eval, context.Context, *section) error {
	return func(e *eval, ctx context.Context, s *section) error {
		return e.Unpinned(ctx, func() error { return run(e, ctx, s) })
	}
}

func main() { lab.Main("eval", run) }

func run(ctx context.Context) error {
	e, out := parseFlags()
	chosen, err := lab.Choose("experiment", experiments, experiments)
	switch {
	case err != nil:
		return err
	case !(e.scale > 0 && e.scale <= 1):
		return errors.New("-scale must be above 0 and at most 1")
	case e.scale < 1 && out == docs:
		return errors.New("-scale needs -out: the figures of a smaller run are not for the manual")
	}
	if err := out.prepare(chosen); err != nil {
		return err
	}
	began := time.Now()
	return e.Use(ctx, func() (failures error) {
		for _, x := range chosen {
			if err := e.conduct(ctx, x, out); ctx.Err() != nil {
				return errors.Join(failures, ctx.Err())
			} else if err != nil {
				fmt.Printf("%s FAILED: %v\n", x.name, err)
				failures = errors.Join(failures, fmt.Errorf("%s: %w", x.name, err))
			}
		}
		fmt.Printf("all took %v\n", time.Since(began).Round(time.Second))
		return failures
	})
}

// conduct runs an experiment, and publishes it only if it has succeeded.
func (e *eval) conduct(ctx context.Context, x experiment, out manual) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	fmt.Printf("%s: %s\n", x.name, x.about)
	machine, err := describeMachine(ctx, e.Dir)
	if err != nil {
		return err
	}
	s := newSection(x.name)
	e.began = time.Now()
	if err := x.run(e, ctx, s); err != nil {
		return err
	}
	took, command := time.Since(e.began).Seconds(), "just eval "
	if e.scale < 1 {
		command += fmt.Sprint("-scale ", e.scale, " ")
	}
	s.say("`%s%s` took %.0f s on %s.", command, x.name, took, machine)
	fmt.Printf("%s took %.0f s, verified\n", x.name, took)
	return out.publish(s)
}

func parseFlags() (*eval, manual) {
	e := &eval{Lab: lab.Lab{NodeMemory: roomyBudget}}
	out := flag.String("out", string(docs), "the `directory` for performance.md and plots/")
	flag.Float64Var(&e.scale, "scale", 1, "shrinks the data and the runs by this `factor`, for a trial")
	e.AddFlags()
	flag.Usage = lab.Usage("usage: eval [flags] [experiment...]\n\nexperiments (default: all):", experiments)
	flag.Parse()
	return e, manual(*out)
}
