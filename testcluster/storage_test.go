package testcluster_test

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
	"github.com/remudadb/remuda/testcluster"
)

func TestCompactFreesTheDiskAndRevivesNothing(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, testcluster.Options{})
	store := dialPatiently(t, c.Addr())
	kept := loadRecords(t, store, manyRecords)[:1000]
	full := reportOf(t, c.Data[0]).DiskBytes
	s := store.NewSession(t.Context())
	for i := len(kept); i < manyRecords; i++ {
		s.Delete(recordKey(i), nil)
	}
	must(t, s.Sync())
	succeeds(t, c.Run("compact"))
	if report := reportOf(t, c.Data[0]); report.DiskBytes > full/4 || report.Keys != int64(len(kept)) {
		t.Errorf("%d keys take %d bytes, and all took %d", report.Keys, report.DiskBytes, full)
	}
	crash(c.Data[0])
	kept.check(t, store)
}

// oneFileOfEachKind returns a file for each name, but for its number, under dir.
func oneFileOfEachKind(t *testing.T, dir string) map[string]string {
	number, files := regexp.MustCompile(`-[0-9a-f]+$`), map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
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
	must(t, err)
	at := bytes.LastIndex(content, marker)
	if at < 0 {
		at = len(content) / 2
	}
	content[at] ^= 1
	must(t, os.WriteFile(path, content, 0o600))
}

func TestAFlippedByteInAnyFileIsNamedAndNeverServed(t *testing.T) {
	t.Parallel()
	c := testcluster.New(t, testcluster.Options{})
	store, d1 := dialPatiently(t, c.Addr()), c.Data[0]
	totals := loadRecords(t, store, manyRecords)
	succeeds(t, c.Run("checkpoint"))
	// This record is now in the journal's last commit only.
	must(t, store.Set(t.Context(), recordKey(0), []byte(recordValue(0, 0)), 0))
	must(t, store.Sync(t.Context()))
	d1.Stop()
	c.Meta.Stop()
	marker := []byte(recordValue(0, 0)[8:72])

	// Starting may rewrite files, so each attempt is on a copy.
	try := func(n *testcluster.Node, kinds []string, afterStart func(path string) error) {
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
			must(t, os.CopyFS(n.Config.Dir, os.DirFS(original)))
			path := oneFileOfEachKind(t, n.Config.Dir)[kind]
			flip(t, path, marker)
			n.Start()
			testcluster.Eventually(t, "the node to serve or end", func() bool {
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
			must(t, os.RemoveAll(n.Config.Dir))
		}
	}
	try(c.Meta, []string{"identity", "raft/manifest", "raft/raft.db"}, func(string) error { return nil })
	c.Meta.Start()
	try(d1, []string{"identity", "store/manifest", "store/checkpoint", "store/journal", "store/log"}, func(path string) error {
		return readAllOrFail(t, store, d1, path)
	})
	d1.Start()
	totals.check(t, store)
}

// readAllOrFail checks that each record is read whole or not at all, that the
// node's status names the damaged file, and returns the error of a scan.
func readAllOrFail(t *testing.T, store *client.Client, n *testcluster.Node, damaged string) error {
	s, failed := store.NewSession(t.Context()), 0
	for i := range manyRecords {
		s.Get(recordKey(i), func(r *client.Result) {
			if errors.Is(r.Err, client.ErrStorage) {
				failed++
			} else if r.Err != nil || string(r.Value) != recordValue(i, 0) {
				t.Fatalf("record %d reads as %.20q, %v", i, r.Value, r.Err)
			}
		})
	}
	must(t, errors.Join(s.Flush(), s.Close()))
	if trouble := reportOf(t, n).Trouble; failed == 0 || !strings.Contains(trouble, damaged) {
		t.Errorf("with a flipped byte in %s, %d reads failed and the status says %q", damaged, failed, trouble)
	}
	for _, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		if err != nil {
			return err
		}
	}
	return nil
}
