package lab

import (
	"errors"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/remudadb/remuda/cli/internal/bench"
)

func TestMemcachedRunsTheWorkloadsThatItHas(t *testing.T) {
	for _, program := range []string{"taskset", "memcached"} {
		if _, err := exec.LookPath(program); err != nil && os.Getenv("CI") == "true" {
			t.Fatal(err)
		} else if err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
	l := Lab{Dir: t.TempDir(), ServerCPU: "0-1023"}
	config := bench.Config{Distribution: bench.Zipf, Keys: 10_000, ValueSize: 256, Duration: 20 * time.Millisecond, Sessions: 1}
	err := l.WithMemcached(t.Context(), config, func(b *bench.Bench) error {
		if _, err := b.Counters(t.Context()); !errors.Is(err, bench.ErrNotVerified) {
			t.Errorf("reading an empty server: %v", err)
		}
		for workload, want := range map[bench.Workload]error{bench.Insert: nil, bench.A: nil, bench.C: nil, bench.F: errNotInMemcached} {
			b.Workload = workload
			if result, err := b.Run(t.Context()); !errors.Is(err, want) || result.Verified != (want == nil) {
				t.Errorf("workload %s: %v, %v", workload, result, err)
			}
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}
