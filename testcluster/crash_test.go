package testcluster_test

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster"
	"github.com/remudadb/remuda/testcluster/history"
)

// underTraffic runs faults while sessions count, and then checks every total.
// With durable acknowledgements it also checks that a history is linearizable.
func underTraffic(t *testing.T, options testcluster.Options, n int, faults func(*testcluster.Cluster, *client.Client, *traffic)) {
	c := testcluster.New(t, options)
	store := dialPatiently(t, c.Addr())
	totals, tr, h := loadRecords(t, store, n), newTraffic(t), new(history.History)
	tr.count(store, totals, 3)
	if options.AckDurable {
		tr.record(store, h, 3)
		tr.record(dialPatiently(t, c.Addr()), h, 3)
	}
	faults(c, store, tr)
	tr.stop()
	totals.check(t, store)
	must(t, h.Check())
	crash(c.Data[0])
	totals.check(t, store)
}

func inBothAckModes(t *testing.T, test func(*testing.T, testcluster.Options)) {
	for name, options := range map[string]testcluster.Options{"memory": {CommitInterval: 10 * time.Millisecond}, "durable": {AckDurable: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, options)
		})
	}
}

func TestKillsAtRandomInstantsLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	inBothAckModes(t, func(t *testing.T, options testcluster.Options) {
		underTraffic(t, options, 1000, func(c *testcluster.Cluster, _ *client.Client, tr *traffic) {
			random := rand.New(rand.NewPCG(1, 1))
			for range 10 {
				tr.advance(1 + random.IntN(200))
				// Some kills come while the node recovers, or the clients replay.
				for crash(c.Data[0]); random.IntN(4) == 0; {
					crash(c.Data[0])
				}
			}
		})
	})
}

// failpoints reads the names from the source, so that none is left out: those
// of the shared tier, or else the others.
func failpoints(t *testing.T, ofTier bool) (names []string) {
	hit := regexp.MustCompile(`failpoint\.Hit\("([^"]+)"\)`)
	must(t, filepath.WalkDir("../dataplane", func(path string, _ fs.DirEntry, err error) error {
		if filepath.Base(path) == "migrate" {
			return fs.SkipDir // a single node never passes these
		}
		if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path)
		for _, match := range hit.FindAllSubmatch(source, -1) {
			if name := string(match[1]); strings.HasPrefix(name, "tier-") == ofTier {
				names = append(names, name)
			}
		}
		return err
	}))
	if len(names) == 0 {
		t.Fatal("found no failpoints")
	}
	return names
}

func TestAKillAtEachFailpointLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	inBothAckModes(t, func(t *testing.T, options testcluster.Options) {
		underTraffic(t, options, manyRecords, func(c *testcluster.Cluster, store *client.Client, tr *traffic) {
			d1 := c.Data[0]
			for _, name := range failpoints(t, false) {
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
				testcluster.Eventually(t, "failpoint "+name, func() bool {
					// These fail while the node recovers, and when it dies.
					if _, err := node.Checkpoint(t.Context(), store.Map()); err == nil {
						_, _ = node.Compact(t.Context(), store.Map())
					}
					return d1.Exited()
				})
				if err := d1.Wait(); !errors.Is(err, testcluster.ErrKilled) {
					t.Fatalf("at %s, the node ended with %v", name, err)
				}
			}
			d1.Env = nil
			d1.Start()
			tr.advance(10)
		})
	})
}

func TestBrokenConnectionsLoseNoResult(t *testing.T) {
	t.Parallel()
	inBothAckModes(t, func(t *testing.T, options testcluster.Options) {
		underTraffic(t, options, 1000, func(c *testcluster.Cluster, store *client.Client, tr *traffic) {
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
				tr.advance(random.IntN(5))
				link.Cut()
				link.Heal()
			}
			if must(t, s.Sync()); answered != issued {
				t.Errorf("%d of %d increments were answered", answered, issued)
			}
		})
	})
}

func TestWithCommitsOffOnlyACrashLosesWritesAndSyncSaysSo(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, testcluster.Options{CommitsOff: true})
	d1, s := c.Data[0], dialPatiently(t, c.Addr()).NewSession(t.Context())
	for _, step := range []struct {
		name  string
		after func()
		err   error
		total string
	}{
		{"a clean stop", d1.Restart, nil, "1\n"},
		{"a crash", func() { crash(d1) }, client.ErrOutcomeUnknown, "1\n"},
		{"Sync and a crash", func() { must(t, s.Sync()); crash(d1) }, nil, "2\n"},
		{"a checkpoint and a crash", func() { succeeds(t, c.Run("checkpoint")); crash(d1) }, nil, "3\n"},
	} {
		s.Incr([]byte("n"), 1, nil)
		must(t, s.Flush())
		step.after()
		if err, total := s.Sync(), succeeds(t, c.Run("get", "n")); !errors.Is(err, step.err) || total != step.total {
			t.Fatalf("after %s, Sync gave %v and the total is %q; want %v and %q", step.name, err, total, step.err, step.total)
		}
	}
}
