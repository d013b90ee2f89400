package storage_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

func TestCompactFreesTheDiskAndRevivesNothing(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{})
	store := harness.DialPatiently(t, c.Addr())
	kept := workload.LoadRecords(t, store, workload.ManyRecords)[:1000]
	full := harness.ReportOf(t, c.Data[0]).DiskBytes
	s := store.NewSession(t.Context())
	for i := len(kept); i < workload.ManyRecords; i++ {
		s.Delete(workload.RecordKey(i), nil)
	}
	harness.Must(t, s.Sync())
	harness.Succeeds(t, c.Run("compact"))
	if report := harness.ReportOf(t, c.Data[0]); report.DiskBytes > full/4 || report.Keys != int64(len(kept)) {
		t.Errorf("%d keys take %d bytes, and all took %d", report.Keys, report.DiskBytes, full)
	}
	c.Data[0].Crash()
	kept.Check(t, store)
}

// oneFileOfEachKind returns a file for each name, but for its number, under dir.
func oneFileOfEachKind(t *testing.T, dir string) map[string]string {
	number, files := regexp.MustCompile(`-[0-9a-f]+$`), map[string]string{}
	harness.Must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		// The lock and the ballast hold no data.
		if err == nil && !entry.IsDir() && entry.Name() != "lock" && entry.Name() != "ballast" {
			files[number.ReplaceAllString(strings.TrimPrefix(path, dir+"/"), "")] = path
		}
		return err
	}))
	return files
}

// flip changes one bit of a file: at the marker if it has one, or else in the middle.
func flip(t *testing.T, path string, marker []byte) {
	content, err := os.ReadFile(path)
	harness.Must(t, err)
	at := bytes.LastIndex(content, marker)
	if at < 0 {
		at = len(content) / 2
	}
	content[at] ^= 1
	harness.Must(t, os.WriteFile(path, content, 0o600))
}

func TestAFlippedByteInAnyFileIsNamedAndNeverServed(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{})
	store, d1 := harness.DialPatiently(t, c.Addr()), c.Data[0]
	totals := workload.LoadRecords(t, store, workload.ManyRecords)
	harness.Succeeds(t, c.Run("checkpoint"))
	// This record is now in the journal's last commit only.
	harness.Must(t, store.Set(t.Context(), workload.RecordKey(0), []byte(workload.RecordValue(0, 0)), 0))
	harness.Must(t, store.Sync(t.Context()))
	d1.Stop()
	c.Meta.Stop()
	marker := []byte(workload.RecordValue(0, 0)[8:72])

	// Starting may rewrite files, so each attempt is on a copy.
	try := func(n *harness.Node, kinds []string, afterStart func(path string) error) {
		original := n.Config.Dir
		defer func() { n.Config.Dir = original }()
		files := oneFileOfEachKind(t, original)
		for _, kind := range kinds {
			if files[kind] == "" {
				t.Errorf("%s has no %s among %v", n.Config.Name, kind, files)
			}
		}
		for kind := range files {
			n.Config.Dir = filepath.Join(t.TempDir(), "copy")
			harness.Must(t, os.CopyFS(n.Config.Dir, os.DirFS(original)))
			path := oneFileOfEachKind(t, n.Config.Dir)[kind]
			flip(t, path, marker)
			n.Start()
			harness.Eventually(t, "the node to serve or end", func() bool {
				status, _ := n.Status()
				for _, report := range status.Nodes {
					if report.Name == n.Config.Name && report.State == dataplane.Serving {
						return true
					}
				}
				return n.Exited()
			})
			var err error
			if n.Exited() {
				err = n.Wait()
			} else {
				err = afterStart(path)
				n.Kill()
			}
			if err == nil || !strings.Contains(err.Error(), path) {
				t.Errorf("with a flipped byte in %s: %v", path, err)
			}
			harness.Must(t, os.RemoveAll(n.Config.Dir))
		}
	}
	try(c.Meta, []string{"identity", "raft/manifest", "raft/raft.db"}, func(string) error { return nil })
	c.Meta.Start()
	try(d1, []string{"identity", "store/manifest", "store/checkpoint", "store/journal", "store/log"}, func(path string) error {
		return readAllOrFail(t, store, d1, path)
	})
	d1.Start()
	totals.Check(t, store)
}

// readAllOrFail checks that each record is read whole or not at all, that the
// node's status names the damaged file, and returns the error of a scan.
func readAllOrFail(t *testing.T, store *client.Client, n *harness.Node, damaged string) error {
	s, failed := store.NewSession(t.Context()), 0
	for i := range workload.ManyRecords {
		s.Get(workload.RecordKey(i), func(r *client.Result) {
			if errors.Is(r.Err, client.ErrStorage) {
				failed++
			} else if r.Err != nil || string(r.Value) != workload.RecordValue(i, 0) {
				t.Fatalf("record %d reads as %.20q, %v", i, r.Value, r.Err)
			}
		})
	}
	harness.Must(t, errors.Join(s.Flush(), s.Close()))
	if trouble := harness.ReportOf(t, n).Trouble; failed == 0 || !strings.Contains(trouble, damaged) {
		t.Errorf("with a flipped byte in %s, %d reads failed and the status says %q", damaged, failed, trouble)
	}
	for _, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		if err != nil {
			return err
		}
	}
	return nil
}
