package main

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
	"github.com/remudadb/remuda/cli/internal/bench/lab"
)

// tinyRig measures nothing worth reading, but runs every step.
func tinyRig(t *testing.T) (*rig, *strings.Builder) {
	t.Helper()
	for _, program := range []string{"taskset", "redis-server"} {
		if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "true" {
			t.Fatal(err)
		} else if err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
	out := new(strings.Builder)
	return &rig{
		workload: bench.Config{Workload: bench.F, Distribution: bench.Zipf, Keys: 10_000, ValueSize: 32, Duration: 20 * time.Millisecond, Sessions: 1},
		Lab:      lab.Lab{Dir: t.TempDir(), ServerCPU: "0-1023"}, out: out,
	}, out
}

func TestRedisRunsEachWorkloadAndRecovers(t *testing.T) {
	r, out := tinyRig(t)
	ctx := t.Context()
	err := r.WithRedis(ctx, nil, func(s lab.Redis) error {
		c := r.workload
		for _, c.Workload = range []bench.Workload{bench.Insert, bench.A, bench.F} {
			if result, err := s.Run(ctx, c); err != nil || !result.Verified {
				t.Errorf("workload %s: %v, %v", c.Workload, result, err)
			}
		}
		if _, err := r.crashAfter(ctx, "saved", s, c, func() error { return s.Do(ctx, "SAVE") }); err != nil {
			return err
		}
		c.NoLoad = true
		if _, err := r.crashAfter(ctx, "not saved", s, c, nil); err == nil || !strings.Contains(err.Error(), "counters") {
			t.Errorf("a crash that lost increments passed: %v", err)
		}
		return nil
	})
	if err != nil || strings.Count(out.String(), "kill -9, verified") != 1 {
		t.Errorf("got %v, and printed:\n%s", err, out)
	}
}

func TestRedisClusterReshardsAndIsVerified(t *testing.T) {
	r, out := tinyRig(t)
	if _, err := r.reshardRedis(t.Context(), r.workload, 20); err != nil || !strings.Contains(out.String(), "in 20 slots, verified") {
		t.Errorf("got %v, and printed:\n%s", err, out)
	}
}
