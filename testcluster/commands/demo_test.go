package commands_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestDemoProvesItsTotalsAndCleansUp(t *testing.T) {
	for name, test := range map[string]struct {
		pause, says string
		code        int
	}{
		"to the end":  {"150ms", "each one is exact", 0},
		"interrupted": {"1m", "remuda: interrupted", 1},
	} {
		t.Run(name, func(t *testing.T) {
			temp := t.TempDir()
			p := harness.Command{
				Args: []string{"demo", "--counters", "5000", "--rate", "20000", "--pause", test.pause},
				Env:  []string{"TMPDIR=" + temp, "REMUDA_COMMIT_INTERVAL=not for the demo's nodes"},
			}.Start(t)
			if p.Await(`increments/s`); test.code == 1 {
				p.Signal(syscall.SIGINT)
			}
			if r := p.Wait(); r.Code != test.code || !strings.Contains(r.Stdout+r.Stderr, test.says) {
				t.Errorf("exit code %d:\n%s%s", r.Code, r.Stdout, r.Stderr)
			}
			if left, err := os.ReadDir(temp); len(left) > 0 || err != nil {
				t.Errorf("it left %v behind (%v)", left, err)
			}
		})
	}
}
