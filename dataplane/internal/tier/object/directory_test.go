package object

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestVanishedRootIsAFailure(t *testing.T) {
	root := filepath.Join(t.TempDir(), "tier")
	s := open(t, "file://"+root)
	must(t, s.Create(t.Context(), "a/o", []byte("x")))
	allFail := func() {
		t.Helper()
		_, readErr := s.Read(t.Context(), "a/o", 0, make([]byte, 1))
		_, listErr := s.List(t.Context(), "a/")
		for _, err := range []error{readErr, listErr, s.Create(t.Context(), "a/p"), s.Create(t.Context(), "p"), s.Delete(t.Context(), "a/o")} {
			wantError(t, err, "gone or not mounted")
		}
	}
	must(t, os.Rename(root, root+".away"))
	allFail()
	must(t, os.Mkdir(root, 0o750)) // as an unmount leaves it
	allFail()
	must(t, os.Remove(root)) // so nothing was written there
	other := open(t, root)   // as a node does that starts meanwhile
	allFail()
	wantNames(t, other, "")
	must(t, os.RemoveAll(root))
	must(t, os.Rename(root+".away", root))
	wantNames(t, s, "", "a/o")
}

func TestListingSweepsAbandonedFiles(t *testing.T) {
	root := t.TempDir()
	s := open(t, root)
	old, fresh := filepath.Join(root, stagingDir, "old"), filepath.Join(root, stagingDir, "fresh")
	must(t, os.WriteFile(old, nil, 0o600))
	must(t, os.WriteFile(fresh, nil, 0o600))
	markers, err := filepath.Glob(filepath.Join(root, stagingDir, markerPrefix+"*"))
	must(t, err)
	for _, name := range append(markers, old) {
		must(t, os.Chtimes(name, time.Time{}, time.Now().Add(-2*abandonedAfter)))
	}
	wantNames(t, s, "")
	if _, err := os.Stat(old); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the abandoned file: %v", err)
	}
	must(t, os.Remove(fresh))
}

func TestADirectoryIsNoObject(t *testing.T) {
	s := open(t, t.TempDir())
	must(t, s.Create(t.Context(), "a/b"))
	if _, err := s.Read(t.Context(), "a", 0, make([]byte, 1)); !errors.Is(err, ErrNotFound) {
		t.Fatal(err)
	}
	wantError(t, s.Create(t.Context(), "a"), "directory of other objects")
	must(t, s.Delete(t.Context(), "a"))
	wantNames(t, s, "", "a/b")
}
