package harness

import "testing"

// UpArgs returns the arguments of "remuda up" on any free ports, with room for three data nodes.
func UpArgs(dir string, more ...string) []string {
	return append([]string{"up", "--dir", dir, "--listen", "127.0.0.1:0", "--memory", "384MiB"}, more...)
}

// Up runs "remuda up", and returns with its client address once it serves.
func Up(t *testing.T, dir string, more ...string) (process *Process, addr string) {
	t.Helper()
	process = Command{Args: UpArgs(dir, more...)}.Start(t)
	match := process.Await(`is up at (\S+) `)
	if match == nil {
		t.Fatalf("up ended: %+v", process.Wait())
	}
	return process, match[0]
}
