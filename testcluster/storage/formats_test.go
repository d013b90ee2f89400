package storage_test

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

var keepFormat = flag.Bool("keep-format", false, "add samples of the present format version to testdata")

// Each directory testdata/v* has what one format version made of the same keys:
//
//	local         left by "remuda up" after a move of slots, a checkpoint and more writes
//	shared, tier  the same with a shared tier, and with a node that has retired
//	backup, export.jsonl, export.csv
func TestEveryFormatVersionOpensWhole(t *testing.T) {
	t.Parallel()
	if *keepFormat {
		writeKept(t, fmt.Sprint("testdata/v", dataplane.FormatVersion))
	}
	for version := 1; version <= dataplane.FormatVersion; version++ {
		dir := t.TempDir()
		harness.Must(t, os.CopyFS(dir, os.DirFS(fmt.Sprint("testdata/v", version))))
		export, err := os.ReadFile(dir + "/export.jsonl")
		harness.Must(t, err)
		check := func(sample, want string, flags []string, load ...string) {
			run, stop := upFor(t, filepath.Join(dir, sample), flags...)
			defer stop()
			if len(load) > 0 {
				run(load...)
			}
			if got := run("export"); !harness.SameLines(got, want) {
				t.Errorf("version %d, %s: exported\n%s", version, sample, got)
			}
			if got := run("incr", "counter"); got != "43\n" {
				t.Errorf("version %d, %s: the counter rose to %q", version, sample, got)
			}
		}
		want := string(export)
		check("local", want, nil)
		check("shared", want, []string{"--shared", "file://" + dir + "/tier"})
		check("from-backup", want, nil, "restore", dir+"/backup")
		check("from-jsonl", want, nil, "import", dir+"/export.jsonl")
		check("from-csv", regexp.MustCompile(`,"deadline_ms":\d+`).ReplaceAllString(want, ""), nil, "import", dir+"/export.csv")
	}
}

// upFor starts a cluster, and returns what runs a command on it and what stops it.
func upFor(t *testing.T, dir string, flags ...string) (run func(...string) string, stop func()) {
	t.Helper()
	process, addr := harness.Up(t, dir, flags...)
	run = func(args ...string) string {
		return harness.Succeeds(t, harness.Run(t, append(args, "--addr", addr)...))
	}
	return run, func() { harness.Succeeds(t, process.Stop()) }
}

// keptKeys has every form of a row of an export.
const keptKeys = `{"key":"","value":""}
{"key":"lasting","value":"for a century","deadline_ms":4951333928322}
{"key":"formula","value":"=1+1"}
{"key":"quoted","value":"a,\"b\"\nc"}
{"key":"lookalike","value":"hash:{}"}
{"key_base64":"/wA=","value_base64":"/wAB"}
{"key":"page:home","hash":{"title":"Welcome","views":"1042"}}
{"key":"page:raw","hash_base64":{"/w==":"AAE="},"deadline_ms":4951333928322}
`

func writeKept(t *testing.T, path string) {
	// What has been released is never written again.
	harness.Must(t, os.Mkdir(path, 0o755))
	path, err := filepath.Abs(path)
	harness.Must(t, err)
	rows := keptKeys
	for i := range 40 {
		rows += fmt.Sprintf(`{"key":"device-%d","value":"%d"}`+"\n", i, i)
	}
	input := filepath.Join(t.TempDir(), "input.jsonl")
	harness.Must(t, os.WriteFile(input, []byte(rows), 0o644))
	rows += `{"key":"counter","value":"42"}` + "\n" + `{"key":"sum","value":"0.25"}` + "\n"

	for sample, flags := range map[string][]string{
		"local":  {"--data-nodes", "2"},
		"shared": {"--data-nodes", "3", "--shared", "file://" + path + "/tier"},
	} {
		run, stop := upFor(t, filepath.Join(path, sample), flags...)
		run("import", input)
		run("incr", "counter", "40")
		run("migrate", "--from", "d1", "--to", "d2", "--slots", "0-499")
		if sample == "shared" {
			run("scale-in", "d3")
		}
		run("checkpoint")
		run("incr", "counter", "2")
		run("incr", "sum", "0.25")
		export := run("export")
		if !harness.SameLines(export, rows) {
			t.Fatalf("exported\n%s", export)
		}
		if sample == "local" {
			run("backup", path+"/backup")
			harness.Must(t, os.WriteFile(path+"/export.jsonl", []byte(export), 0o644))
			harness.Must(t, os.WriteFile(path+"/export.csv", []byte(run("export", "--format", "csv")), 0o644))
		}
		stop()
	}
	harness.Must(t, filepath.WalkDir(path, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (entry.Name() == "ballast" || entry.Name() == "lock") {
			return os.Remove(name)
		}
		return err
	}))
}
