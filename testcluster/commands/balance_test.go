package commands_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// busiestRatio returns the busiest node's share of the next operations, over the mean, by the nodes' own counts.
func busiestRatio(t *testing.T, c *harness.Cluster) float64 {
	t.Helper()
	count := func() (counts []float64, total float64) {
		for _, n := range c.Data {
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+n.HTTPLink().Addr()+"/v1/load", nil)
			harness.Must(t, err)
			response, err := http.DefaultClient.Do(request)
			harness.Must(t, err)
			var load view.Load
			harness.Must(t, json.NewDecoder(response.Body).Decode(&load))
			response.Body.Close()
			var sum float64
			for _, slot := range load.Slots {
				sum += float64(slot.Operations)
			}
			counts, total = append(counts, sum), total+sum
		}
		return counts, total
	}
	before, start := count()
	var after []float64
	var end float64
	harness.Eventually(t, "enough operations to judge by", func() bool {
		time.Sleep(500 * time.Millisecond)
		after, end = count()
		return end-start >= 50_000
	})
	for i := range after {
		after[i] -= before[i]
	}
	return slices.Max(after) / (end - start) * float64(len(after))
}

func TestLoadOnOneOfFourNodesIsSpreadAndThenRests(t *testing.T) {
	t.Parallel()
	o := operated{t, harness.New(t, harness.Options{DataNodes: 4, MetaNodes: 3, CommitInterval: 20 * time.Millisecond})}
	store := harness.DialPatiently(t, o.Addr())
	var keys [][]byte
	for i := 0; len(keys) < 200; i++ {
		if key := fmt.Append(nil, "hot:", i); view.SlotOf(key) < view.Slots/4 {
			keys = append(keys, key)
		}
	}
	totals := make([]int, len(keys))
	var stopped atomic.Bool
	var traffic sync.WaitGroup
	stop := func() { stopped.Store(true); traffic.Wait() }
	defer stop()
	traffic.Go(func() {
		s, random := store.NewSession(t.Context()), rand.New(rand.NewPCG(1, 2))
		check := func(r *client.Result) {
			if r.Err != nil && !stopped.Swap(true) {
				t.Error(r.Err)
			}
		}
		for ; !stopped.Load(); time.Sleep(5 * time.Millisecond) {
			for range 1000 {
				i := random.IntN(len(keys))
				s.Incr(keys[i], 1, check)
				totals[i]++
			}
			check(&client.Result{Err: s.Flush()})
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})

	o.says("the busiest node, d1, has 4.00 times the mean", "rebalance --by load --dry-run")
	if ratio := busiestRatio(t, o.Cluster); ratio != 4 {
		t.Fatalf("after a dry run, the busiest node has %.2f times the mean", ratio)
	}
	o.says("automatic balancing is on", "rebalance --auto on")
	// The next leader has only Raft to go by.
	o.Leader().Kill()
	var version uint64
	harness.Eventually(t, "the load to be even", func() bool {
		before := o.status()
		even := busiestRatio(t, o.Cluster) <= 1.15
		after := o.status()
		version = after.MapVersion
		// Findings without moves to expect are of a whole window after the last plan.
		findings := after.Balancing.Findings
		return even && version == before.MapVersion && after.Plan == nil && findings != nil && findings.Ratio <= 1.12 && findings.Expected == 0
	})
	o.says("nothing to do", "rebalance --by load")
	o.says("automatic balancing is on", "status")
	if ratio, status := busiestRatio(t, o.Cluster), o.status(); ratio > 1.15 || status.MapVersion != version || status.Plan != nil {
		t.Errorf("the ratio is %.2f, the map went from version %d to %d, and the plan is %+v", ratio, version, status.MapVersion, status.Plan)
	}

	stop()
	for i, key := range keys {
		if got, err := store.Get(t.Context(), key); err != nil || string(got) != strconv.Itoa(totals[i]) {
			t.Errorf("%s is %q, want %d: %v", key, got, totals[i], err)
		}
	}
}

func TestAnAutomaticPlanFillsANewNodeAndGivesWayToAnOperator(t *testing.T) {
	t.Parallel()
	o := newOperated(t, harness.Options{})
	// The plan stays at its first step for as long as the source can't reach the target.
	o.Data[1].PeerLink().Cut()
	o.says("is on", "rebalance --auto on")
	harness.Eventually(t, "an automatic plan", func() bool {
		plan := o.status().Plan
		return plan != nil && plan.Goal.Automatic && plan.Slots == view.Slots/2
	})
	o.says("plan 2 (scale-in d2)", "scale-in d2 --detach")
	o.Data[1].PeerLink().Heal()
	o.says("d2 has retired", "scale-in d2")

	o.AddDataNode().Start()
	harness.Eventually(t, "d3 to get its share", func() bool {
		status := o.status()
		return status.Plan == nil && status.Nodes[len(status.Nodes)-1].Slots == view.Slots/2
	})
	o.settled("d1 serving 8192, d2 retired 0, d3 serving 8192")
}
