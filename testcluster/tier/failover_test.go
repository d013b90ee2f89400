package tier_test

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
	"github.com/remudadb/remuda/testcluster/s3test"
)

// Each case takes a cluster of its own, and so those between two phases run only on request.
var everyFailover = flag.Bool("every-failover", false, "lose a node at every failpoint, and not just once in each phase")

// phaseFailpoints has one for each phase of a source, a target and an heir.
var phaseFailpoints = []string{
	"source-sampling", "source-prepare", "source-transfer", "source-migrate", "source-complete",
	"target-prepare", "target-received-page", "target-complete",
	"heir-prepare", "tier-sealed", "heir-transfer", "heir-receive", "heir-complete",
}

var heirFailpoints = []string{
	"heir-prepare", "tier-sealed", "heir-transfer", "before-report-transfer", "after-report-transfer",
	"heir-receive", "heir-complete", "before-report-target-done", "after-report-target-done",
}

// variant spreads the ack modes and the back ends over the cases of a test.
func variant(t *testing.T, i int) tiered {
	in := inDirectory
	if i%10 == 6 {
		in = inFaultyS3
	}
	return newTiered(t, in, harness.Options{AckDurable: i%2 == 1}, moving.FewRecords)
}

// This test runs before the parallel ones, so that no healthy node is too slow to keep its lease.
func TestTierFailsASilentNodeOverUnasked(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{FailoverAfter: 3 * time.Second}, moving.FewRecords)
	m.During("d1 vanishes", func() {
		m.lose(m.Data[0])
		status := m.settle()
		for _, r := range status.Nodes {
			if failed := r.State == dataplane.Failed; failed != (r.Name == "d1") || r.Role == view.Data && failed != (r.Slots == 0) {
				t.Errorf("%s is %s, with %d slots", r.Name, r.State, r.Slots)
			}
		}
	})
}

// Nor is this one parallel.
func TestTierDoesNotFailANodeOverDuringItsLastCommit(t *testing.T) {
	m := newTiered(t, inS3, harness.Options{DataNodes: 2, CommitInterval: time.Minute, FailoverAfter: 3 * time.Second}, moving.FewRecords)
	id, stopping := m.idOf(m.Data[0]), m.Data[0].Process()
	s := m.Store.NewSession(t.Context())
	s.Incr([]byte(moving.KeyNames("last", 1)[0]), 1, nil)
	harness.Must(t, s.Flush())
	m.s3.SetFaults(s3test.Faults{Delay: 4 * time.Second, DelayRate: 1})
	stopping.Signal(syscall.SIGTERM)
	harness.Eventually(t, "d1 to stop", func() bool {
		cluster, stopped := m.MapAt(m.Meta.Addr()), stopping.Exited()
		if !stopped && cluster != nil && cluster.Node(id).Standing == view.Failed {
			t.Fatal("d1 has been failed over while it was stopping")
		}
		return stopped
	})
	harness.Must(t, m.Data[0].Wait())
	m.s3.SetFaults(s3test.Faults{})
	m.Data[0].Start()
	harness.Must(t, s.Close())
}

func TestTierOutlivesTheLossOfANodeAndItsDisk(t *testing.T) {
	t.Parallel()
	cases := map[string]func(*testing.T){
		"idle":               loseAnIdleNode,
		"under load in S3":   func(t *testing.T) { loseANodeUnderLoad(t, inFaultyS3) },
		"the only one":       loseTheOnlyNode,
		"paused":             func(t *testing.T) { pauseANodeUnderLoad(t, true) },
		"paused and cut off": wakeANodeThatIsCutOff,
	}
	if *everyFailover {
		cases["under load"] = func(t *testing.T) { loseANodeUnderLoad(t, inDirectory) }
		cases["paused, replies from memory"] = func(t *testing.T) { pauseANodeUnderLoad(t, false) }
	}
	wanted := func(failpoint string) bool { return *everyFailover || slices.Contains(phaseFailpoints, failpoint) }
	for i, failpoint := range slices.Concat(moving.SourceFailpoints, moving.TargetFailpoints) {
		if wanted(failpoint) && !strings.Contains(failpoint, ":") && !strings.HasSuffix(failpoint, "-cancel") {
			cases["migration at "+failpoint] = func(t *testing.T) { loseASideAt(variant(t, i), failpoint) }
		}
	}
	for i, failpoint := range heirFailpoints {
		if wanted(failpoint) {
			cases["heir at "+failpoint] = func(t *testing.T) { stopAnHeirAt(variant(t, i), failpoint, true) }
		}
		if *everyFailover || failpoint == "heir-receive" {
			cases["heir restarts at "+failpoint] = func(t *testing.T) { stopAnHeirAt(variant(t, i), failpoint, false) }
		}
	}
	sideBySide(t, cases)
}

func loseAnIdleNode(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{}, moving.FewRecords)
	if text := m.run("failover", "d1", "--dry-run"); !strings.Contains(text, "d1 to d2: ") || !strings.Contains(text, "d1 to d3: ") {
		t.Errorf("the dry run says %q", text)
	}
	if status := m.settle(); slices.ContainsFunc(status.Nodes, func(r node.Report) bool { return r.Standing == view.Failed }) {
		t.Fatalf("after a dry run: %+v", status)
	}
	harness.IsRefused(t, m.AtLeader("failover", "d9").Wait(), "d9")
	m.lose(m.Data[0])
	m.failOver(m.Data[0])
	m.failOver(m.Data[0])
	if text := m.run("status"); !strings.Contains(text, " failed ") {
		t.Errorf("the status is\n%s", text)
	}
	m.Audit()
	m.run("checkpoint")
}

func loseANodeUnderLoad(t *testing.T, in backend) {
	m := newTiered(t, in, harness.Options{}, moving.FewRecords)
	m.During("d1 vanishes, and comes back empty", func() {
		d1 := m.Data[0]
		former := m.idOf(d1)
		m.lose(d1)
		m.failOver(d1)
		d1.Start()
		m.awaitRebirth(d1, former)
		m.run("migrate", "--from", m.MapAt(m.Meta.Addr()).Owner(0).Name, "--to", "d1", "--slots", "0-127")
	})
}

func loseTheOnlyNode(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{DataNodes: 1}, moving.FewRecords)
	d1 := m.Data[0]
	m.During("its cache is lost", func() {
		m.Excused.Store(true)
		d1.Kill()
		harness.Must(t, os.RemoveAll(filepath.Join(d1.Config.Dir, "store")))
		d1.Start()
	})
	m.During("its disk is lost", func() {
		former := m.idOf(d1)
		m.lose(d1)
		d1.Start()
		m.awaitRebirth(d1, former)
		m.settle()
	})
}

func loseASideAt(m tiered, failpoint string) {
	n := m.Target
	if slices.Contains(moving.SourceFailpoints, failpoint) {
		n = m.Source
	}
	m.During(n.Config.Name+" vanishes at "+failpoint, func() {
		dies := m.Arm(n, failpoint)
		m.Traffic.Advance(4)
		m.StartPlan()
		dies()
		m.lose(n)
		m.failOver(n)
	})
}

// stopAnHeirAt kills the heir of the travelling slots, which then vanishes too or comes back.
func stopAnHeirAt(m tiered, failpoint string, vanishes bool) {
	d1 := m.Data[0]
	foreseen, err := m.Operator().Failover(m.T.Context(), "d1", true)
	harness.Must(m.T, err)
	name := foreseen[slices.IndexFunc(foreseen, func(a node.Adoption) bool { return a.SlotRanges.Has(0) })].To
	heir := m.Data[slices.IndexFunc(m.Data, func(n *harness.Node) bool { return n.Config.Name == name })]
	m.During(name+" dies at "+failpoint, func() {
		dies := m.Arm(heir, failpoint)
		m.Traffic.Advance(4)
		m.lose(d1)
		// The other heir must not be the one to seal the log.
		others := harness.Without(m.Data[1:], heir)
		if failpoint == "tier-sealed" {
			others[0].Pause()
		}
		m.run("failover", "d1", "--detach")
		dies()
		others[0].Resume()
		if vanishes {
			m.lose(heir)
			m.failOver(heir)
		} else {
			heir.Start()
			m.settle()
		}
	})
}

func pauseANodeUnderLoad(t *testing.T, durable bool) {
	m := newTiered(t, inDirectory, harness.Options{AckDurable: durable}, moving.FewRecords)
	m.During("d1 sleeps through its failover", func() {
		d1 := m.Data[0]
		former := m.idOf(d1)
		m.Excused.Store(true)
		d1.Pause()
		m.failOver(d1)
		m.Traffic.Advance(8) // The clients have moved on, though their sockets are open.
		d1.Resume()
		if r := m.awaitRebirth(d1, former); r.Slots != 0 || r.Keys != 0 {
			t.Errorf("d1 is back with %d slots and %d keys", r.Slots, r.Keys)
		}
	})
}

// Neither the node nor its client can learn of the failover, so only the lease and the seal protect them.
func wakeANodeThatIsCutOff(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{}, moving.FewRecords)
	d1, key := m.Data[0], []byte(moving.KeyNames("fenced", 1)[0])
	former := m.idOf(d1)
	harness.Must(t, m.Store.Set(t.Context(), key, []byte("old"), 0))
	harness.Must(t, m.Store.Sync(t.Context()))
	d1.Pause()
	m.Isolate(d1)
	m.failOver(d1)
	harness.Must(t, m.Store.Set(t.Context(), key, []byte("new"), 0))
	harness.Must(t, m.Store.Sync(t.Context()))
	m.Ledger.Still[string(key)] = moving.Content{Value: "new"}
	lastCommit := func() string {
		commits, err := filepath.Glob(filepath.Join(m.objects, "*", "0001", "commit-*"))
		harness.Must(t, err)
		return slices.Max(commits)
	}
	seal := lastCommit()

	for _, n := range harness.Without(m.Nodes(), d1) {
		n.ClientLink().Cut()
	}
	d1.Resume()
	var stale *client.Client
	harness.Eventually(t, "d1 to tell its map", func() bool {
		stale, _ = client.Dial(t.Context(), []string{d1.Addr()}, client.WithRetryTimeout(time.Second))
		return stale != nil
	})
	if owner := stale.Map().Owner(0); owner.ID != former {
		t.Fatalf("d1 has heard of its failover: %+v", owner)
	}
	if value, err := stale.Get(t.Context(), key); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("a read gave %q, %v", value, err)
	}
	if err := stale.Set(t.Context(), key, []byte("late"), 0); err == nil {
		t.Error("a write was taken")
	}
	_ = stale.Close() // It has failed already.

	// It finds its cluster again without --join.
	d1.Kill()
	d1.Config.Join = nil
	d1.Start()
	m.Heal()
	for _, n := range m.Nodes() {
		n.ClientLink().Heal()
	}
	if r := m.awaitRebirth(d1, former); r.Slots != 0 || r.Keys != 0 || lastCommit() != seal {
		t.Errorf("d1 is back with %d slots and %d keys, and its old log ends in %s after %s", r.Slots, r.Keys, lastCommit(), seal)
	}
	m.Audit()
}
