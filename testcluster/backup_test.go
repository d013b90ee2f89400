package testcluster_test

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
	"github.com/remudadb/remuda/testcluster"
	"github.com/remudadb/remuda/testcluster/s3test"
)

// backupRecords fill several of a backup's parts.
const backupRecords = 5000

func itemsOf(t *testing.T, store *client.Client) map[string]client.Item {
	t.Helper()
	items := map[string]client.Item{}
	for item, err := range store.Scan(t.Context(), client.ScanOptions{Values: true}) {
		must(t, err)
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
	ctx, from := t.Context(), testcluster.New(t, testcluster.Options{})
	store := dialPatiently(t, from.Addr())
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
	must(t, s.Close())
	want := itemsOf(t, store)

	for _, size := range []int{3, 1} {
		dir := t.TempDir()
		succeeds(t, from.Run("backup", dir))
		if n := reportOf(t, from.Data[0]).Keys; size == 3 && n != int64(len(want)) {
			t.Errorf("after its backup the node counts %d keys, want %d", n, len(want))
		}
		// With no commit by the clock, only the restore can have made its writes durable.
		to := testcluster.New(t, testcluster.Options{DataNodes: size, CommitInterval: time.Minute})
		succeeds(t, to.Run("restore", "file://"+dir))
		for _, n := range to.Data {
			crash(n)
		}
		store = dialPatiently(t, to.Addr())
		wantItems(t, store, want)
		from = to
	}
	n, err := store.Incr(ctx, []byte("int"), 10)
	must(t, err)
	f, err := store.IncrFloat(ctx, []byte("float"), 0.5)
	if must(t, err); n != 3 || f != 0.6 {
		t.Errorf("the counters rose to %d and %v", n, f)
	}
}

func TestARestoreSkipsWhatHasExpired(t *testing.T) {
	t.Parallel()
	c, dir := testcluster.New(t, testcluster.Options{InProcess: true, CommitsOff: true}), t.TempDir()
	store := dialPatiently(t, c.Addr())
	// The key must outlive the backup, however slow that is.
	for ttl := 200 * time.Millisecond; ; ttl, dir = 2*ttl, t.TempDir() {
		must(t, store.Set(t.Context(), []byte("k"), nil, ttl))
		totals, err := dataplane.Backup(t.Context(), store, dir, nil)
		if must(t, err); totals.Keys == 1 {
			break
		}
	}
	testcluster.Eventually(t, "the key to expire", func() bool { return len(itemsOf(t, store)) == 0 })
	if got := succeeds(t, c.Run("restore", dir)); !strings.Contains(got, "restored 0 keys") || !strings.Contains(got, "skipped 1 key") {
		t.Errorf("got %q", got)
	}
	wantItems(t, store, nil)
}

func TestABackupUnderLoadAndMigrationHasEachKeyFromItsTime(t *testing.T) {
	t.Parallel()
	c, dir := testcluster.New(t, testcluster.Options{DataNodes: 2}), t.TempDir()
	store := dialPatiently(t, c.Addr())
	r := loadRecords(t, store, backupRecords)
	tr := newTraffic(t)
	tr.count(store, r, 1)
	tr.advance(2)
	before := itemsOf(t, store)

	// First the slots under the scan move, and then others while it runs on.
	var move *testcluster.Process
	totals, err := dataplane.Backup(t.Context(), dialPatiently(t, c.Addr()), dir, onceAt(t, "copying", 0.1, func() {
		succeeds(t, c.Run("migrate", "--from", "d1", "--to", "d2", "--slots", "1800-3300"))
		move = c.Command("migrate", "--from", "d2", "--to", "d1", "--slots", "8192-9200").Start(t)
		testcluster.Eventually(t, "the migration", func() bool { return reportOf(t, c.Data[0]).Migration != nil || move.Exited() })
	}))
	must(t, err)
	succeeds(t, move.Wait())
	tr.stop()

	to := testcluster.New(t, testcluster.Options{})
	succeeds(t, to.Run("restore", dir))
	got := itemsOf(t, dialPatiently(t, to.Addr()))
	if len(got) != len(r) || totals.Keys != int64(len(r)) {
		t.Fatalf("backed up %d keys and restored %d, want %d", totals.Keys, len(got), len(r))
	}
	for i := range r {
		key := string(recordKey(i))
		count, least := int64(binary.BigEndian.Uint64(got[key].Value)), int64(binary.BigEndian.Uint64(before[key].Value))
		if count < least || count > r[i].Load() || string(got[key].Value) != recordValue(i, count) {
			t.Fatalf("%s counts %d, want a whole record with %d to %d", key, count, least, r[i].Load())
		}
	}
}

func TestCrashesCostABackupAndARestoreNothing(t *testing.T) {
	t.Parallel()
	options := testcluster.Options{DataNodes: 2, CommitInterval: time.Minute}
	c, dir := testcluster.New(t, options), t.TempDir()
	store := dialPatiently(t, c.Addr())
	loadRecords(t, store, backupRecords)
	// These are acknowledged but not durable, and their idle session replays nothing.
	idle := store.NewSession(t.Context())
	for i := range 100 {
		idle.Set(fmt.Append(nil, "late:", i), nil, 0, nil)
	}
	must(t, idle.Flush())
	want := itemsOf(t, store)
	crashAll := func() {
		for _, n := range c.Data {
			crash(n)
		}
	}
	_, err := dataplane.Backup(t.Context(), store, dir, onceAt(t, "copying", 0.1, crashAll))
	must(t, err)

	c = testcluster.New(t, options)
	store = dialPatiently(t, c.Addr())
	_, err = dataplane.Restore(t.Context(), store, dir, false, onceAt(t, "restoring", 0.5, crashAll))
	must(t, err)
	wantItems(t, store, want)
}

func TestInterruptedAndDamagedBackupsAndRestores(t *testing.T) {
	t.Parallel()
	from, to := testcluster.New(t, testcluster.Options{}), testcluster.New(t, testcluster.Options{})
	source, target := dialPatiently(t, from.Addr()), dialPatiently(t, to.Addr())
	r := loadRecords(t, source, backupRecords)

	dir := t.TempDir()
	ctx, interrupt := context.WithCancel(t.Context())
	if _, err := dataplane.Backup(ctx, source, dir, onceAt(t, "copying", 0.5, interrupt)); !errors.Is(err, context.Canceled) {
		t.Fatalf("the backup ended with %v", err)
	}
	fails(t, to.Run("restore", dir), 1, "unfinished")
	fails(t, from.Run("backup", dir), 1, "remains")

	dir = t.TempDir()
	succeeds(t, from.Run("backup", dir))
	parts, err := filepath.Glob(filepath.Join(dir, "part-*"))
	must(t, err)
	last := parts[len(parts)-1]
	sound, err := os.ReadFile(last)
	must(t, err)
	must(t, os.WriteFile(last, bytes.Replace(sound, []byte("record"), []byte("Record"), 1), 0o600))
	if got := to.Run("restore", dir); got.Code != 1 || !strings.Contains(got.Stderr, filepath.Base(last)) {
		t.Errorf("got %+v", got)
	}
	wantItems(t, target, nil)
	must(t, os.WriteFile(last, sound, 0o600))

	ctx, interrupt = context.WithCancel(t.Context())
	_, err = dataplane.Restore(ctx, target, dir, false, onceAt(t, "restoring", 0.5, func() {
		testcluster.Eventually(t, "the first keys", func() bool { return reportOf(t, to.Data[0]).Keys > 0 })
		interrupt()
	}))
	if !errors.Is(err, dataplane.ErrPartlyRestored) {
		t.Fatalf("the restore ended with %v", err)
	}
	fails(t, to.Run("restore", dir), 1, "--overwrite", "interrupted restore")
	succeeds(t, to.Run("restore", dir, "--overwrite"))
	r.check(t, target)
}

func TestABackupPassesThroughFaultyS3(t *testing.T) {
	t.Parallel()
	s3 := s3test.Start(t)
	s3.SetFaults(s3test.Faults{Seed: 1, Rate500: 0.08, Rate503: 0.08, RateCutBody: 0.1, RateLostReply: 0.15, Delay: 50 * time.Millisecond, DelayRate: 0.2})
	run := func(c *testcluster.Cluster, name string) testcluster.Result {
		command := c.Command(name, s3.URL("backups/one"))
		command.Env = append(command.Env, s3.Env()...)
		return command.Start(t).Wait()
	}
	from, to := testcluster.New(t, testcluster.Options{}), testcluster.New(t, testcluster.Options{})
	r := loadRecords(t, dialPatiently(t, from.Addr()), backupRecords)
	fails(t, run(to, "restore"), 1, "there is no backup")
	succeeds(t, run(from, "backup"))
	fails(t, run(from, "backup"), 1, "already holds a backup")
	succeeds(t, run(to, "restore"))
	r.check(t, dialPatiently(t, to.Addr()))
}
