package main

import (
	"context"
	"fmt"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
)

// rates has a store's Mops/s, by the names that the embedded benchmark uses: insert, a-zipf and so on.
type rates map[string]float64

func rateName(w bench.Workload, d bench.Distribution) string {
	if w == bench.Insert {
		return string(w)
	}
	return string(w) + "-" + string(d)
}

func (r rates) of(name string) float64 {
	if mops, measured := r[name]; measured {
		return mops
	}
	return math.NaN()
}

// contest is the runs of the throughput experiment, and their results.
type contest struct {
	config bench.Config
	length time.Duration
	traces []*bench.Trace

	embeddedOff, embeddedOn, off, on, redis, memcached rates
}

func (e *eval) throughput(ctx context.Context, s *section) error {
	redisVersion, err := versionOf(ctx, "redis-server")
	if err != nil {
		return err
	}
	memcachedVersion, err := versionOf(ctx, "memcached")
	if err != nil {
		return err
	}
	c := &contest{config: e.records(9_600_000, leastRecords), length: e.scaled(2 * time.Second)}
	draw := c.config
	for _, draw.Workload = range []bench.Workload{bench.A, bench.B, bench.C, bench.F} {
		for _, draw.Distribution = range distributions {
			c.traces = append(c.traces, draw.Draw(2*draw.Keys))
		}
	}
	if err := e.runEmbedded(ctx, c); err != nil {
		return err
	}
	if err := e.runNetworked(ctx, c); err != nil {
		return err
	}
	s.say("Each store inserts %s, runs each workload for %v in one session, and is then read back. The figures are Mops/s. "+
		"*Off* and *on* are Remuda's commits. Redis is %s and memcached %s.", describeRecords(c.config), c.length, redisVersion, memcachedVersion)
	c.report(s)
	return nil
}

func (e *eval) runNetworked(ctx context.Context, c *contest) error {
	enter := func(label string, into *rates, traces []*bench.Trace) func(*bench.Bench) error {
		return func(b *bench.Bench) error {
			ledger, result, err := b.Load(ctx)
			*into = rates{}
			for i := 0; err == nil; i++ {
				name := rateName(result.Workload, result.Distribution)
				(*into)[name] = result.Mops
				if e.progress("%s, %s: %.3f Mops/s", label, name, result.Mops); i == len(traces) {
					return ledger.Verify(ctx)
				}
				result, err = ledger.Run(ctx, traces[i], c.length)
			}
			return fmt.Errorf("%s: %w", label, err)
		}
	}
	remuda := func(label string, into *rates, flags ...string) error {
		return e.WithRemuda(ctx, memoryFlags(roomyBudget, flags...), func(r lab.Remuda) error {
			return r.Drive(ctx, c.config, enter(label, into, c.traces))
		})
	}
	if err := remuda("commits off", &c.off, commitsOff...); err != nil {
		return err
	}
	if err := remuda("commits on", &c.on); err != nil {
		return err
	}
	if err := e.WithRedis(ctx, nil, func(r lab.Redis) error { return enter("Redis", &c.redis, c.traces)(r.Bench(c.config)) }); err != nil {
		return err
	}
	withoutF := c.traces[:len(c.traces)-len(distributions)]
	return e.WithMemcached(ctx, c.config, enter("memcached", &c.memcached, withoutF))
}

// runEmbedded runs a benchmark in the store's own package, which this one can't import.
func (e *eval) runEmbedded(ctx context.Context, c *contest) error {
	binary := filepath.Join(e.Dir, "store.test")
	if err := e.compile(ctx, "test", "-c", "-o", binary, lab.Module+"/dataplane/internal/store"); err != nil {
		return err
	}
	// A node on one core has a spare processor too, for the time that it waits for the disk.
	text, err := lab.Command(ctx, "env", "GOMAXPROCS=2", "TMPDIR="+e.Dir, "taskset", "--cpu-list", e.ServerCPU, binary,
		"-test.run=^$", "-test.bench=^BenchmarkWorkloads$", "-test.benchtime=1x",
		fmt.Sprint("-workload-keys=", c.config.Keys), fmt.Sprint("-workload-time=", c.length)).CombinedOutput()
	if err != nil {
		return fmt.Errorf("the embedded benchmark: %w: %s", err, lab.Tail(text))
	}
	c.embeddedOff, c.embeddedOn = parseRates(text, "off"), parseRates(text, "on")
	if want := len(c.traces) + 1; len(c.embeddedOff) != want || len(c.embeddedOn) != want {
		return fmt.Errorf("the embedded benchmark did not give %d rates twice: %s", want, lab.Tail(text))
	}
	e.progress("embedded, commits off: %v; on: %v", c.embeddedOff, c.embeddedOn)
	return nil
}

// compile runs the go command on both cores.
func (e *eval) compile(ctx context.Context, args ...string) error {
	_, err := lab.Output(ctx, "taskset", append([]string{"--cpu-list", e.ServerCPU + "," + e.ClientCPU, "go"}, args...)...)
	return err
}

// parseRates reads a sub-benchmark's line, in which each figure comes before its unit.
func parseRates(output []byte, benchmark string) rates {
	found, fields := rates{}, strings.Fields(find(`(?m)^BenchmarkWorkloads/`+benchmark+`\b(.*)`, output))
	for i := 1; i < len(fields); i++ {
		name, isRate := strings.CutPrefix(fields[i], "Mops/s-")
		if mops, err := strconv.ParseFloat(fields[i-1], 64); isRate && err == nil {
			found[name] = mops
		}
	}
	return found
}

var paperThroughput = map[string]string{
	"f-zipf":    "128 embedded, 130 networked",
	"f-uniform": "85; Seastar's memcached 10",
	"insert":    "8, from 16 threads on",
}

func (c *contest) report(s *section) {
	var names []string
	chart := plot.Bars{Title: "Throughput on one server core", XLabel: "workload and distribution", YLabel: "Mops/s"}
	for _, t := range c.traces {
		names = append(names, rateName(t.Workload, t.Distribution))
		chart.Groups = append(chart.Groups, strings.ToUpper(string(t.Workload))+" "+distributionNames[t.Distribution])
	}
	names, chart.Groups = append(names, string(bench.Insert)), append(chart.Groups, "inserts")

	t := table{{"workload", "embedded, off", "networked, off", "embedded, on", "networked, on", "Redis", "memcached", "networked / embedded, off", "the paper, on 64 threads"}}
	stores := []rates{c.embeddedOff, c.off, c.embeddedOn, c.on, c.redis, c.memcached}
	for i := range stores {
		chart.Series = append(chart.Series, plot.Series{Name: strings.Replace(t[0][i+1], "networked", "network", 1)})
	}
	for row, name := range names {
		cells := []string{chart.Groups[row]}
		for i, store := range stores {
			cells, chart.Series[i].Values = append(cells, figure(store.of(name))), append(chart.Series[i].Values, store.of(name))
		}
		t.add(append(cells, figure(c.off.of(name)/c.embeddedOff.of(name)), paperThroughput[name])...)
	}
	s.table(t)
	s.plot("workloads", chart.Title, chart.SVG())
}

var distributionNames = map[bench.Distribution]string{bench.Zipf: "Zipf", bench.Uniform: "uniform"}
