package storage_test

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/history"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// underTraffic runs faults while sessions count, and then checks every total.
// With durable acknowledgements it also checks that a history is linearizable.
func underTraffic(t *testing.T, options harness.Options, n int, faults func(*harness.Cluster, *client.Client, *workload.Traffic)) {
	c := harness.New(t, options)
	store := harness.DialPatiently(t, c.Addr())
	totals, tr, h := workload.LoadRecords(t, store, n), workload.NewTraffic(t), new(history.History)
	tr.Count(store, totals, 3)
	if options.AckDurable {
		tr.Record(store, h, 3)
		tr.Record(harness.DialPatiently(t, c.Addr()), h, 3)
	}
	faults(c, store, tr)
	tr.Stop()
	totals.Check(t, store)
	harness.Must(t, h.Check())
	c.Data[0].Crash()
	totals.Check(t, store)
}

func TestKillsAtRandomInstantsLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	harness.InBothAckModes(t, func(t *testing.T, options harness.Options) {
		underTraffic(t, options, 1000, func(c *harness.Cluster, _ *client.Client, tr *workload.Traffic) {
			random := rand.New(rand.NewPCG(1, 1))
			for range 10 {
				tr.Advance(1 + random.IntN(200))
				// Some kills come while the node recovers, or the clients replay.
				for c.Data[0].Crash(); random.IntN(4) == 0; {
					c.Data[0].Crash()
				}
			}
		})
	})
}

func TestAKillAtEachFailpointLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	harness.InBothAckModes(t, func(t *testing.T, options harness.Options) {
		underTraffic(t, options, workload.ManyRecords, func(c *harness.Cluster, store *client.Client, tr *workload.Traffic) {
			d1 := c.Data[0]
			for _, name := range harness.Failpoints(t, false) {
				// Later passes come under traffic, unlike those of the node's start.
				switch d1.Env = []string{"REMUDA_FAILPOINT=" + name}; name {
				case "commit-cut", "commit-announced", "journal-written", "journal-synced":
					d1.Env[0] += ":8"
				case "checkpoint-written", "checkpoint-synced", "manifest-replaced":
					d1.Env[0] += ":2"
				}
				if !d1.Exited() {
					d1.Kill()
				}
				d1.Start()
				harness.Eventually(t, "failpoint "+name, func() bool {
					// These fail while the node recovers, and when it dies.
					if _, err := node.Checkpoint(t.Context(), store.Map()); err == nil {
						_, _ = node.Compact(t.Context(), store.Map())
					}
					return d1.Exited()
				})
				if err := d1.Wait(); !errors.Is(err, harness.ErrKilled) {
					t.Fatalf("at %s, the node ended with %v", name, err)
				}
			}
			d1.Env = nil
			d1.Start()
			tr.Advance(10)
		})
	})
}

func TestBrokenConnectionsLoseNoResult(t *testing.T) {
	t.Parallel()
	harness.InBothAckModes(t, func(t *testing.T, options harness.Options) {
		underTraffic(t, options, 1000, func(c *harness.Cluster, store *client.Client, tr *workload.Traffic) {
			link, random := c.Data[0].ClientLink(), rand.New(rand.NewPCG(2, 2))
			s, issued, answered := store.NewSession(t.Context()), int64(0), int64(0)
			inTurn := func(r *client.Result) {
				if answered++; r.Err != nil || r.Int != answered {
					t.Fatalf("increment %d gave %d, %v", answered, r.Int, r.Err)
				}
			}
			for range 20 {
				// A delay keeps requests and replies in flight for the cut to drop.
				link.Delay(time.Duration(random.IntN(3)) * time.Millisecond)
				for range 1 + random.IntN(20_000) {
					issued++
					s.Incr([]byte("n"), 1, inTurn)
				}
				s.Send()
				tr.Advance(random.IntN(5))
				link.Cut()
				link.Heal()
			}
			if harness.Must(t, s.Sync()); answered != issued {
				t.Errorf("%d of %d increments were answered", answered, issued)
			}
		})
	})
}

func TestWithCommitsOffOnlyACrashLosesWritesAndSyncSaysSo(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{CommitsOff: true})
	d1, s := c.Data[0], harness.DialPatiently(t, c.Addr()).NewSession(t.Context())
	for _, step := range []struct {
		name  string
		after func()
		err   error
		total string
	}{
		{"a clean stop", d1.Restart, nil, "1\n"},
		{"a crash", func() { d1.Crash() }, client.ErrOutcomeUnknown, "1\n"},
		{"Sync and a crash", func() { harness.Must(t, s.Sync()); d1.Crash() }, nil, "2\n"},
		{"a checkpoint and a crash", func() { harness.Succeeds(t, c.Run("checkpoint")); d1.Crash() }, nil, "3\n"},
	} {
		s.Incr([]byte("n"), 1, nil)
		harness.Must(t, s.Flush())
		step.after()
		if err, total := s.Sync(), harness.Succeeds(t, c.Run("get", "n")); !errors.Is(err, step.err) || total != step.total {
			t.Fatalf("after %s, Sync gave %v and the total is %q; want %v and %q", step.name, err, total, step.err, step.total)
		}
	}
}
