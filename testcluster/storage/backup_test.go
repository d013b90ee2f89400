package storage_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
	"github.com/remudadb/remuda/testcluster/s3test"
)

// backupRecords fill several of a backup's parts.
const backupRecords = 5000

func itemsOf(t *testing.T, store *client.Client) map[string]client.Item {
	t.Helper()
	items := map[string]client.Item{}
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		harness.Must(t, err)
		items[string(item.Key)] = item
	}
	return items
}

func wantItems(t *testing.T, store *client.Client, want map[string]client.Item) {
	t.Helper()
	got := itemsOf(t, store)
	for key, w := range want {
		if g, ok := got[key]; !ok || !bytes.Equal(g.Value, w.Value) || !g.Deadline.Equal(w.Deadline) {
			t.Fatalf("key %.40q: found %t, with %.40q until %v; want %.40q until %v", key, ok, g.Value, g.Deadline, w.Value, w.Deadline)
		}
	}
	if len(got) != len(want) {
		t.Fatalf("found %d keys, want %d", len(got), len(want))
	}
}

// onceAt returns a watcher that acts when a stage has got so far, and so holds the job up there.
func onceAt(t *testing.T, stage string, done float64, act func()) dataplane.BackupWatcher {
	acted := false
	t.Cleanup(func() {
		if !acted {
			t.Errorf("%s never reached %v", stage, done)
		}
	})
	return func(s string, d float64) {
		if !acted && s == stage && d >= done {
			acted = true
			act()
		}
	}
}

func TestABackupGoesFromOneNodeToThreeAndBack(t *testing.T) {
	t.Parallel()
	ctx, from := t.Context(), harness.New(t, harness.Options{})
	store := harness.DialPatiently(t, from.Addr())
	largest := make([]byte, client.MaxValue)
	_, _ = rand.NewChaCha8([32]byte{}).Read(largest)
	s := store.NewSession(ctx)
	for i := range 256 {
		s.Set([]byte{byte(i), 0, '\n'}, largest[i:2*i], time.Duration(i%3)*time.Hour, nil)
	}
	s.Set(nil, nil, 0, nil)
	s.Set(largest[:client.MaxKey], largest, time.Hour, nil)
	s.Incr([]byte("int"), -7, nil)
	s.IncrFloat([]byte("float"), 0.1, nil)
	s.Set([]byte("deleted"), nil, 0, nil)
	s.Delete([]byte("deleted"), nil)
	harness.Must(t, s.Close())
	want := itemsOf(t, store)

	for _, size := range []int{3, 1} {
		dir := t.TempDir()
		harness.Succeeds(t, from.Run("backup", dir))
		if n := harness.ReportOf(t, from.Data[0]).Keys; size == 3 && n != int64(len(want)) {
			t.Errorf("after its backup the node counts %d keys, want %d", n, len(want))
		}
		// With no commit by the clock, only the restore can have made its writes durable.
		to := harness.New(t, harness.Options{DataNodes: size, CommitInterval: time.Minute})
		harness.Succeeds(t, to.Run("restore", "file://"+dir))
		for _, n := range to.Data {
			n.Crash()
		}
		store = harness.DialPatiently(t, to.Addr())
		wantItems(t, store, want)
		from = to
	}
	n, err := store.Incr(ctx, []byte("int"), 10)
	harness.Must(t, err)
	f, err := store.IncrFloat(ctx, []byte("float"), 0.5)
	if harness.Must(t, err); n != 3 || f != 0.6 {
		t.Errorf("the counters rose to %d and %v", n, f)
	}
}

func TestARestoreSkipsWhatHasExpired(t *testing.T) {
	t.Parallel()
	c, dir := harness.New(t, harness.Options{InProcess: true, CommitsOff: true}), t.TempDir()
	store := harness.DialPatiently(t, c.Addr())
	// The key must outlive the backup, however slow that is.
	for ttl := 200 * time.Millisecond; ; ttl, dir = 2*ttl, t.TempDir() {
		harness.Must(t, store.Set(t.Context(), []byte("k"), nil, ttl))
		totals, err := dataplane.Backup(t.Context(), store, dir, nil)
		if harness.Must(t, err); totals.Keys == 1 {
			break
		}
	}
	harness.Eventually(t, "the key to expire", func() bool { return len(itemsOf(t, store)) == 0 })
	if got := harness.Succeeds(t, c.Run("restore", dir)); !strings.Contains(got, "restored 0 keys") || !strings.Contains(got, "skipped 1 key") {
		t.Errorf("got %q", got)
	}
	wantItems(t, store, nil)
}

func TestABackupUnderLoadAndMigrationHasEachKeyFromItsTime(t *testing.T) {
	t.Parallel()
	c, dir := harness.New(t, harness.Options{DataNodes: 2}), t.TempDir()
	store := harness.DialPatiently(t, c.Addr())
	r := workload.LoadRecords(t, store, backupRecords)
	tr := workload.NewTraffic(t)
	tr.Count(store, r, 1)
	tr.Advance(2)
	before := itemsOf(t, store)

	// First the slots under the scan move, and then others while it runs on.
	var move *harness.Process
	totals, err := dataplane.Backup(t.Context(), harness.DialPatiently(t, c.Addr()), dir, onceAt(t, "copying", 0.1, func() {
		harness.Succeeds(t, c.Run("migrate", "--from", "d1", "--to", "d2", "--slots", "1800-3300"))
		move = c.Command("migrate", "--from", "d2", "--to", "d1", "--slots", "8192-9200").Start(t)
		harness.Eventually(t, "the migration", func() bool { return harness.ReportOf(t, c.Data[0]).Migration != nil || move.Exited() })
	}))
	harness.Must(t, err)
	harness.Succeeds(t, move.Wait())
	tr.Stop()

	to := harness.New(t, harness.Options{})
	harness.Succeeds(t, to.Run("restore", dir))
	got := itemsOf(t, harness.DialPatiently(t, to.Addr()))
	if len(got) != len(r) || totals.Keys != int64(len(r)) {
		t.Fatalf("backed up %d keys and restored %d, want %d", totals.Keys, len(got), len(r))
	}
	for i := range r {
		key := string(workload.RecordKey(i))
		count, least := int64(binary.BigEndian.Uint64(got[key].Value)), int64(binary.BigEndian.Uint64(before[key].Value))
		if count < least || count > r[i].Load() || string(got[key].Value) != workload.RecordValue(i, count) {
			t.Fatalf("%s counts %d, want a whole record with %d to %d", key, count, least, r[i].Load())
		}
	}
}

func TestCrashesCostABackupAndARestoreNothing(t *testing.T) {
	t.Parallel()
	options := harness.Options{DataNodes: 2, CommitInterval: time.Minute}
	c, dir := harness.New(t, options), t.TempDir()
	store := harness.DialPatiently(t, c.Addr())
	workload.LoadRecords(t, store, backupRecords)
	// These are acknowledged but not durable, and their idle session replays nothing.
	idle := store.NewSession(t.Context())
	for i := range 100 {
		idle.Set(fmt.Append(nil, "late:", i), nil, 0, nil)
	}
	harness.Must(t, idle.Flush())
	want := itemsOf(t, store)
	crashAll := func() {
		for _, n := range c.Data {
			n.Crash()
		}
	}
	_, err := dataplane.Backup(t.Context(), store, dir, onceAt(t, "copying", 0.1, crashAll))
	harness.Must(t, err)

	c = harness.New(t, options)
	store = harness.DialPatiently(t, c.Addr())
	_, err = dataplane.Restore(t.Context(), store, dir, false, onceAt(t, "restoring", 0.5, crashAll))
	harness.Must(t, err)
	wantItems(t, store, want)
}

func TestInterruptedAndDamagedBackupsAndRestores(t *testing.T) {
	t.Parallel()
	from, to := harness.New(t, harness.Options{}), harness.New(t, harness.Options{})
	source, target := harness.DialPatiently(t, from.Addr()), harness.DialPatiently(t, to.Addr())
	r := workload.LoadRecords(t, source, backupRecords)

	dir := t.TempDir()
	ctx, interrupt := context.WithCancel(t.Context())
	if _, err := dataplane.Backup(ctx, source, dir, onceAt(t, "copying", 0.5, interrupt)); !errors.Is(err, context.Canceled) {
		t.Fatalf("the backup ended with %v", err)
	}
	harness.Fails(t, to.Run("restore", dir), 1, "unfinished")
	harness.Fails(t, from.Run("backup", dir), 1, "remains")

	dir = t.TempDir()
	harness.Succeeds(t, from.Run("backup", dir))
	parts, err := filepath.Glob(filepath.Join(dir, "part-*"))
	harness.Must(t, err)
	last := parts[len(parts)-1]
	sound, err := os.ReadFile(last)
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(last, bytes.Replace(sound, []byte("record"), []byte("Record"), 1), 0o600))
	if got := to.Run("restore", dir); got.Code != 1 || !strings.Contains(got.Stderr, filepath.Base(last)) {
		t.Errorf("got %+v", got)
	}
	wantItems(t, target, nil)
	harness.Must(t, os.WriteFile(last, sound, 0o600))

	ctx, interrupt = context.WithCancel(t.Context())
	_, err = dataplane.Restore(ctx, target, dir, false, onceAt(t, "restoring", 0.5, func() {
		harness.Eventually(t, "the first keys", func() bool { return harness.ReportOf(t, to.Data[0]).Keys > 0 })
		interrupt()
	}))
	if !errors.Is(err, dataplane.ErrPartlyRestored) {
		t.Fatalf("the restore ended with %v", err)
	}
	harness.Fails(t, to.Run("restore", dir), 1, "--overwrite", "interrupted restore")
	harness.Succeeds(t, to.Run("restore", dir, "--overwrite"))
	r.Check(t, target)
}

func TestABackupPassesThroughFaultyS3(t *testing.T) {
	t.Parallel()
	s3 := s3test.Start(t)
	s3.SetFaults(s3test.Faults{Seed: 1, Rate500: 0.08, Rate503: 0.08, RateCutBody: 0.1, RateLostReply: 0.15, Delay: 50 * time.Millisecond, DelayRate: 0.2})
	run := func(c *harness.Cluster, name string) harness.Result {
		command := c.Command(name, s3.URL("backups/one"))
		command.Env = append(command.Env, s3.Env()...)
		return command.Start(t).Wait()
	}
	from, to := harness.New(t, harness.Options{}), harness.New(t, harness.Options{})
	r := workload.LoadRecords(t, harness.DialPatiently(t, from.Addr()), backupRecords)
	harness.Fails(t, run(to, "restore"), 1, "there is no backup")
	harness.Succeeds(t, run(from, "backup"))
	harness.Fails(t, run(from, "backup"), 1, "already holds a backup")
	harness.Succeeds(t, run(to, "restore"))
	r.Check(t, harness.DialPatiently(t, to.Addr()))
}
