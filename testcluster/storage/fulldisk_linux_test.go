package storage_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// smallFileSystem mounts one of 32 MiB in the test's own directory.
func smallFileSystem(t *testing.T) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=32m"); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("mount a tmpfs: %v", err)
		}
		t.Skipf("this test needs the right to mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { harness.Must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return dir
}

func TestAFullDiskRefusesWritesServesReadsAndHeals(t *testing.T) {
	t.Parallel()
	disk := smallFileSystem(t)
	c := harness.New(t, harness.Options{})
	d1 := c.Data[0]
	d1.Stop()
	harness.Must(t, os.CopyFS(filepath.Join(disk, "d1"), os.DirFS(d1.Config.Dir)))
	d1.Config.Dir = filepath.Join(disk, "d1")
	d1.Start()

	store, hog := harness.DialPatiently(t, c.Addr()), filepath.Join(disk, "hog")
	n := len(workload.LoadRecords(t, store, 100))
	if err := os.WriteFile(hog, make([]byte, 32<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gave %v", err)
	}
	add := func() error {
		err := store.Set(t.Context(), workload.RecordKey(n), []byte(workload.RecordValue(n, 0)), 0)
		if err == nil {
			n++
		} else if !errors.Is(err, client.ErrDiskFull) {
			t.Fatal(err)
		}
		return err
	}
	for add() == nil {
		if n > workload.ManyRecords {
			t.Fatal("the disk took more than it holds")
		}
	}
	// What was accepted becomes durable all the same.
	harness.Must(t, store.Sync(t.Context()))
	isFull := func() {
		t.Helper()
		make(workload.Records, n).Check(t, store)
		harness.Fails(t, c.Run("set", "k", "v"), 1, "disk is full")
		if trouble := harness.ReportOf(t, d1).Trouble; !strings.Contains(trouble, "disk is full") {
			t.Errorf("the status says %q", trouble)
		}
	}
	isFull()
	d1.Crash()
	c.WaitServing()
	isFull()

	harness.Must(t, os.Remove(hog))
	harness.Eventually(t, "writes to be taken again", func() bool { return add() == nil })
	harness.Must(t, store.Sync(t.Context()))
	d1.Crash()
	make(workload.Records, n).Check(t, store)
}
