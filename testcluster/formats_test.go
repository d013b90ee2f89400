package testcluster_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/testcluster"
)

// Each directory in testdata was left by "remuda up" of one format version,
// after a move of slots, a checkpoint and more writes. Beside it lies what
// "remuda export" printed then. They are never written again.
func TestDirectoriesOfEveryFormatVersionOpenWhole(t *testing.T) {
	t.Parallel()
	exports, err := filepath.Glob("testdata/v*.jsonl")
	if err != nil || len(exports) == 0 {
		t.Fatalf("found %q, %v", exports, err)
	}
	for _, export := range exports {
		want, err := os.ReadFile(export)
		must(t, err)
		dir := filepath.Join(t.TempDir(), "cluster")
		must(t, os.CopyFS(dir, os.DirFS(strings.TrimSuffix(export, ".jsonl"))))
		process, addr := up(t, dir)
		run := func(args ...string) string {
			return succeeds(t, testcluster.Run(t, append(args, "--addr", addr)...))
		}
		lines := func(text string) []string { return slices.Sorted(strings.Lines(text)) }
		if got := run("export"); !slices.Equal(lines(got), lines(string(want))) {
			t.Errorf("%s: exported\n%s", export, got)
		}
		if got := run("incr", "counter"); got != "43\n" {
			t.Errorf("%s: the counter rose to %q", export, got)
		}
		process.Stop()
		succeeds(t, process.Wait())
	}
}
