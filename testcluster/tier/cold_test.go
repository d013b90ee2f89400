package tier_test

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/moving"
)

// coldRecords give the owner of the travelling slots a third more than its log holds in memory.
const coldRecords = 28 << 10

func TestTierWithMoreDataThanMemory(t *testing.T) {
	t.Parallel()
	sideBySide(t, map[string]func(*testing.T){
		"onward, back and cleaned up": moveColdDataAround,
		"lost during compaction":      loseNodesDuringCompaction,
		"a kill at each failpoint":    killAtEachTierFailpoint,
	})
}

func moveColdDataAround(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{Disk: 32 << 20}, coldRecords)
	a, b, c := m.Data[0], m.Data[1], m.Data[2]
	coldReads := func() (reads uint64) {
		for _, n := range m.Data {
			// These include those that go to the tier, and leave out compaction's samples.
			reads += m.StatsOf(n).DiskReads
		}
		return reads
	}
	before := coldReads()
	// Moving more would leave so much garbage behind that compaction began, and that does read.
	for _, hop := range [][2]*harness.Node{{a, b}, {b, c}, {c, a}} {
		m.run("migrate", "--from", hop[0].Config.Name, "--to", hop[1].Config.Name, "--slots", "0-15")
		if m.StatsOf(hop[1]).MigratedReferences == 0 {
			t.Errorf("%s got nothing by reference", hop[1].Config.Name)
		}
	}
	if reads := coldReads() - before; reads != 0 {
		t.Errorf("the moves took %d cold reads", reads)
	}
	if text := m.run("status"); !strings.Contains(text, "log 1 (d1, open): ") || !strings.Contains(text, "d2 depends on ") {
		t.Errorf("the status is\n%s", text)
	}
	m.Audit()

	// The deletes lie in other logs than the records that they hide.
	m.Move()
	s := m.Store.NewSession(t.Context())
	for i, key := range moving.KeyNames("still", coldRecords) {
		if i%3 != 0 {
			s.Delete([]byte(key), nil)
			m.Ledger.Forget(key)
		}
	}
	harness.Must(t, errors.Join(s.Sync(), s.Close()))
	id := m.idOf(b)
	m.During("b is scaled in, and all is compacted", func() {
		m.run("scale-in", "d2")
		m.compactAway()
	})
	m.awaitNoOrphans()

	m.During("b restarts without a store, and is scaled out again", func() {
		b.Restart()
		harness.Eventually(t, "b to run as retired", func() bool { return m.StatsOf(b).State == node.Retired })
		m.run("scale-out", "d2")
		if stats := m.StatsOf(b); m.idOf(b) != id || stats.State != dataplane.Serving || stats.Keys == 0 {
			t.Errorf("b has another id, or is %+v", stats)
		}
		m.Excused.Store(true)
		b.Crash()
	})
}

// compactAway compacts until nothing depends on another log, and only open logs are left.
func (m tiered) compactAway() {
	m.T.Helper()
	m.run("compact")
	m.awaitStatus("the dependencies to end", func(s *node.Status) bool {
		return !slices.ContainsFunc(s.Logs, func(l node.Log) bool { return len(l.Dependencies) > 0 || l.State != view.LogOpen })
	})
}

// awaitNoOrphans waits until the tier holds only its id, the open logs, and one seal for each other log.
func (m tiered) awaitNoOrphans() {
	m.T.Helper()
	status, open := m.settle(), map[string]bool{}
	for _, log := range status.Logs {
		open[filepath.Join(m.objects, string(status.Cluster), fmt.Sprintf("%04x", log.ID))] = true
	}
	var orphans []string
	defer func() {
		if len(orphans) > 0 {
			m.T.Logf("the orphans: %q", orphans)
		}
	}()
	harness.Eventually(m.T, "the orphans to go", func() bool {
		sealed := map[string]bool{}
		orphans = nil
		// A directory may vanish under the walk, which is then repeated.
		err := filepath.WalkDir(m.objects, func(path string, entry fs.DirEntry, err error) error {
			switch dir := filepath.Dir(path); {
			case err != nil, entry.IsDir(), open[dir], path == filepath.Join(m.objects, "tier"):
			case filepath.Base(dir) == ".remuda-staging": // What a killed node was writing is no object, and goes by age.
			case strings.HasPrefix(entry.Name(), "commit-") && !sealed[dir]:
				sealed[dir] = true
			default:
				orphans = append(orphans, path)
			}
			return err
		})
		return err == nil && len(orphans) == 0
	})
}

func loseNodesDuringCompaction(t *testing.T) {
	m := newTiered(t, inDirectory, harness.Options{}, coldRecords)
	d1, d2 := m.Data[0], m.Data[1]
	m.During("d1 vanishes in its own log, and d2 in that of d1", func() {
		ownLog, otherLog := m.Arm(d1, "compaction-passed:5"), m.Arm(d2, "tier-vacating:3")
		m.AtLeader("compact") // One that begins unasked may come first.
		ownLog()
		m.lose(d1)
		m.run("failover", "d1", "--detach")
		m.awaitStatus("the adoptions to end", func(s *node.Status) bool { return len(s.Adoptions) == 0 || d2.Exited() })
		m.AtLeader("compact")
		otherLog()
		m.lose(d2)
		m.failOver(d2)
		m.compactAway()
	})
	m.awaitNoOrphans()
}

func killAtEachTierFailpoint(t *testing.T) {
	// One node alone never passes these. Turning the tier on does, an heir, and a compaction after a failover.
	elsewhere := []string{"tier-store-uploaded", "tier-sealed", "tier-vacating"}
	m := newTiered(t, inDirectory, harness.Options{DataNodes: 1, Disk: 32 << 20}, coldRecords*3/4)
	d1 := m.Data[0]
	m.During("kills", func() {
		for _, name := range harness.Failpoints(t, true) {
			if slices.Contains(elsewhere, name) {
				continue
			}
			failpoint := name
			if name == "tier-committed" {
				failpoint += ":4" // The first comes before any traffic.
			}
			dies := m.Arm(d1, failpoint)
			harness.Eventually(t, "failpoint "+name, func() bool {
				// These fail while the node recovers, and when it dies.
				if _, err := node.Checkpoint(t.Context(), m.Store.Map()); err == nil {
					_, _ = node.Compact(t.Context(), m.Store.Map())
				}
				return d1.Exited()
			})
			dies()
			d1.Start()
			m.Traffic.Advance(4)
		}
	})
}
