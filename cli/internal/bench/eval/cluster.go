package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
	"github.com/remudadb/remuda/cli/internal/bench/plot"
	"github.com/remudadb/remuda/dataplane/client"
)

const (
	// As in the paper, each of 192 clients' threads has a session on each of 12 nodes, with batches of 32 KiB.
	clusterNodes, clusterThreads = 12, 192
	clusterBatchBytes            = 32 << 10
	// clusterWindow keeps what all sessions have in flight to a few seconds of work for two cores.
	clusterWindow = 2
	// clusterReplayBytes holds a thread's windows. It would fill the default for a node that is slow to connect.
	clusterReplayBytes = 8 << 20
	// clusterRetryTimeout allows for a batch that waits behind those of all other sessions, on a slow machine.
	clusterRetryTimeout = 2 * time.Minute
	// connectTimeout bounds the wait for all sessions to be open at once.
	connectTimeout = clusterRetryTimeout
)

// crowd is a run of so many threads on so many nodes.
type crowd struct {
	nodes, threads int
	// sessions is what the nodes counted at one time.
	sessions float64
	result   bench.Result
	used     usage
}

func (e *eval) cluster(ctx context.Context, s *section) error {
	config, length := e.records(2_400_000, leastRecords), e.scaled(4*time.Second)
	trace := config.Draw(lapsOfKeys * config.Keys)
	var runs []crowd
	for _, nodes := range []int{1, clusterNodes} {
		err := e.WithCluster(ctx, nodes, commitsOff, func(c lab.Cluster) error {
			if _, err := c.Command(ctx, "rebalance"); err != nil {
				return err
			}
			return c.Nodes[0].Drive(ctx, config, bench.Verified(ctx, func(ledger *bench.Ledger) error {
				defer func() { ledger.Sessions = 1 }()
				for _, ledger.Sessions = range []int{1, clusterThreads} {
					// The first buffers of so many sessions are memory that was never touched.
					if _, err := runCrowd(ctx, c.Nodes[1:], ledger, trace, 0); err != nil {
						return err
					}
					run, err := runCrowd(ctx, c.Nodes[1:], ledger, trace, length)
					if err != nil {
						return err
					}
					runs = append(runs, run)
					e.progress("%d nodes, %.0f sessions: %.3f Mops/s, %.0f ns an operation", nodes, run.sessions, run.result.Mops, run.used.nanos)
				}
				return nil
			}), client.WithBatchBytes(clusterBatchBytes), client.WithWindow(clusterWindow),
				client.WithReplayBuffer(clusterReplayBytes), client.WithRetryTimeout(clusterRetryTimeout))
		})
		if err != nil {
			return err
		}
	}
	s.say("Workload F with Zipf keys runs on %s with commits off, in batches of %s with %d in flight for each session. After one to warm up, a run goes on for %v once "+
		"the nodes count all its sessions. The nodes counted just the operations that the client did, and every counter was right afterwards.",
		describeRecords(config), humanize.IBytes(clusterBatchBytes), clusterWindow, length)
	reportCrowds(s, runs)
	return nil
}

func runCrowd(ctx context.Context, nodes []*lab.Server, ledger *bench.Ledger, trace *bench.Trace, length time.Duration) (run crowd, err error) {
	run = crowd{nodes: len(nodes), threads: ledger.Sessions}
	run.result, run.used, err = metered(ctx, nodes, func() (bench.Result, error) {
		return ledger.During(ctx, trace, func(ctx context.Context) (err error) {
			if run.sessions, err = awaitSessions(ctx, nodes, run.threads); err != nil {
				return err
			}
			return lab.Pause(ctx, length)
		})
	})
	return run, err
}

// awaitSessions waits until each node has just so many, each with a connection, and returns their sum.
func awaitSessions(ctx context.Context, nodes []*lab.Server, each int) (sum float64, err error) {
	// Scrapes take the nodes' time, which is being measured.
	const pause = 250 * time.Millisecond
	for deadline := time.Now().Add(connectTimeout); ; {
		if err := lab.Pause(ctx, pause); err != nil {
			return 0, err
		}
		all, err := scrape(ctx, nodes)
		if err != nil {
			return 0, err
		}
		odd := slices.IndexFunc(all, func(m lab.Metrics) bool { return m.Sessions != float64(each) || m.Connections < m.Sessions })
		if odd < 0 {
			for _, m := range all {
				sum += m.Sessions
			}
			return sum, nil
		}
		if time.Now().After(deadline) {
			return 0, fmt.Errorf("d%d has %.0f sessions and %.0f connections, not %d", odd+1, all[odd].Sessions, all[odd].Connections, each)
		}
	}
}

func reportCrowds(s *section, runs []crowd) {
	t := table{{"data nodes", "client threads", "sessions", "operations", "Mops/s", "the nodes' CPU (ns an operation)", "against the first row", "the paper's Mops/s"}}
	chart := plot.Bars{Title: "The data nodes' processor time", XLabel: "run", YLabel: "ns an operation", Series: []plot.Series{{Name: "user and kernel time"}}}
	for _, run := range runs {
		sessions, paper := humanize.Comma(int64(run.sessions)), ""
		if run.nodes == clusterNodes && run.threads == clusterThreads {
			paper = "890, or 930 with even load"
		}
		t.add(fmt.Sprint(run.nodes), fmt.Sprint(run.threads), sessions, humanize.Comma(int64(run.result.Operations)),
			figure(run.result.Mops), figure(run.used.nanos), figure(run.used.nanos/runs[0].used.nanos), paper)
		chart.Groups = append(chart.Groups, fmt.Sprintf("nodes: %d, sessions: %s", run.nodes, sessions))
		chart.Series[0].Values = append(chart.Series[0].Values, run.used.nanos)
	}
	s.table(t)
	s.plot("cpu", chart.Title, chart.SVG())
}
