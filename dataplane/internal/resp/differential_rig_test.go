package resp

import (
	"bufio"
	"io"
	"net"
	"os"
	osexec "os/exec"
	"strings"
	"testing"
	"time"
)

// startOracle starts a redis-server that ends with the test, and returns its address.
func startOracle(t *testing.T) string {
	t.Helper()
	program, err := osexec.LookPath("redis-server")
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("redis-server is not installed")
	}
	var log strings.Builder
	// Another process may take the port first.
	for range 5 {
		free, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		address := free.Addr().String()
		free.Close()
		// Only a listpack keeps fields in the order in which they came.
		server := osexec.Command(program, "--bind", "127.0.0.1", "--port", strings.TrimPrefix(address, "127.0.0.1:"), "--dir", t.TempDir(),
			"--save", "", "--databases", "1", "--hash-max-listpack-entries", "1000000", "--hash-max-listpack-value", "1000000")
		output, err := server.StdoutPipe()
		if err == nil {
			err = server.Start()
		}
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			_ = server.Process.Kill()
			_ = server.Wait()
		})
		giveUp := time.AfterFunc(patience, func() { _ = server.Process.Kill() })
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if log.WriteString(lines.Text() + "\n"); strings.Contains(lines.Text(), "Ready to accept connections") {
				giveUp.Stop()
				go func() { _, _ = io.Copy(io.Discard, output) }()
				return address
			}
		}
		giveUp.Stop()
	}
	t.Fatalf("redis-server did not start:\n%s", log.String())
	return ""
}

// twin is a connection to each of the two servers.
type twin struct{ ours, redis *peer }

func newTwin(t *testing.T, r *rig, oracle string) twin {
	return twin{dial(t, "tcp", r.address), dial(t, "tcp", oracle)}
}

func (w twin) write(raw string) {
	w.ours.write(raw)
	w.redis.write(raw)
}

// agree runs a command on both, and returns the reply that they must share.
func (w twin) agree(args ...string) string {
	w.ours.t.Helper()
	want := w.redis.do(args...)
	w.ours.expect(want, args...)
	return want
}
