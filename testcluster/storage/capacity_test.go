package storage_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"regexp"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
)

// logMemory shows a process's resident memory, where the system tells it.
func logMemory(t *testing.T, p *harness.Process) {
	t.Helper()
	if status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID())); err == nil {
		t.Logf("%s", regexp.MustCompile(`Vm(RSS|HWM):.*`).FindAll(status, -1))
	}
}

func TestTheLargestKeysAndValuesFitTheLeastMemory(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{})
	store, ctx := harness.DialPatiently(t, c.Addr()), t.Context()
	const n = 10
	key := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, client.MaxKey) }
	value := func(i int) []byte { return bytes.Repeat([]byte{byte(i), 1, 2, 3}, client.MaxValue/4) }
	for i := range n {
		harness.Must(t, store.Set(ctx, key(i), value(i+1), 0))
	}
	// The first is on disk by now, and this is the largest frame there is.
	if swapped, err := store.CompareAndSwap(ctx, key(0), value(1), value(0)); err != nil || !swapped {
		t.Fatalf("got %v, %v", swapped, err)
	}
	if _, err := store.Append(ctx, key(1), []byte("x")); !errors.Is(err, client.ErrTooLarge) {
		t.Errorf("growing past the limit gave %v", err)
	}
	harness.Must(t, store.Sync(ctx))
	logMemory(t, c.Data[0].Process())
	c.Data[0].Crash()

	expected := func(i int) []byte { return value(i + min(i, 1)) }
	s, found := store.NewSession(ctx), 0
	for i := range n {
		s.Get(key(i), func(r *client.Result) {
			if r.Err != nil || !bytes.Equal(r.Value, expected(i)) {
				t.Errorf("key %d has %d other bytes, %v", i, len(r.Value), r.Err)
			}
		})
	}
	harness.Must(t, s.Flush())
	for item, err := range store.Scan(ctx, client.ScanOptions{Values: true}) {
		if harness.Must(t, err); bytes.Equal(item.Value, expected(int(item.Key[0]))) {
			found++
		}
	}
	if found != n {
		t.Errorf("a scan found %d of %d values", found, n)
	}
	logMemory(t, c.Data[0].Process())
}

func TestTenThousandIdleConnectionsAreServedInTheLeastMemory(t *testing.T) {
	t.Parallel()
	const n = 10_000
	var files syscall.Rlimit
	if harness.Must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)); files.Cur < n+500 {
		t.Skipf("this test needs a limit of %d open files, not %d", n+500, files.Cur)
	}
	// This goes without proxies, which would triple the open files.
	process, addr := harness.Up(t, t.TempDir(), "--memory", "128MiB")
	store := harness.DialPatiently(t, addr, client.WithBatchBytes(64))
	// The log has all the memory to begin with.
	workload.LoadRecords(t, store, workload.ManyRecords)
	logMemory(t, process)
	sessions := make([]*client.Session, n)
	for i := range sessions {
		sessions[i] = store.NewSession(t.Context())
		sessions[i].Incr([]byte("n"), 1, nil)
		harness.Must(t, sessions[i].Flush())
	}
	logMemory(t, process)
	for _, s := range sessions {
		s.Incr([]byte("n"), 1, nil)
		s.Send()
	}
	for _, s := range sessions {
		harness.Must(t, s.Sync())
	}
	logMemory(t, process)
	if got := harness.Succeeds(t, harness.Run(t, "get", "n", "--addr", addr)); got != fmt.Sprintln(2*n) {
		t.Errorf("the total is %q", got)
	}
	status := harness.Succeeds(t, harness.Run(t, "status", "--json", "--addr", addr))
	if !regexp.MustCompile(`"connections": *100\d\d\b`).MatchString(status) {
		t.Errorf("the connections did not stay open: %s", status)
	}
}
