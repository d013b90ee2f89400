package commands_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// summary reads status --json by the field names that scripts rely on.
func summary(t *testing.T, text string) (nodes string, keys float64) {
	t.Helper()
	var status map[string]json.RawMessage
	var reports []map[string]any
	harness.Must(t, json.Unmarshal([]byte(text), &status))
	harness.Must(t, json.Unmarshal(status["nodes"], &reports))
	if string(status["migrations"]) != "[]" {
		t.Errorf("migrations is %s", status["migrations"])
	}
	for _, r := range reports {
		if r["address"].(string) == "" {
			t.Errorf("%v has no address", r["name"])
		}
		nodes += fmt.Sprintln(r["name"], r["role"], r["state"], r["view"], r["slots"], r["leader"])
		keys += r["keys"].(float64)
	}
	return nodes, keys
}

func TestUpSpreadsSlotsAndFindsItsDataAgain(t *testing.T) {
	dir := t.TempDir()
	const founders = "m1 meta serving 0 0 true\nd1 data serving 1 8192 false\nd2 data serving 1 8192 false\n"
	for round, c := range []struct {
		flags []string
		nodes string
		end   syscall.Signal
	}{
		{[]string{"--data-nodes", "2"}, founders, syscall.SIGINT},
		{nil, founders, syscall.SIGKILL},
		{[]string{"--commit-interval", "off"}, founders, syscall.SIGTERM},
		{[]string{"--data-nodes", "3"}, founders + "d3 data serving 1 0 false\n", syscall.SIGTERM},
	} {
		process, addr := harness.Up(t, dir, c.flags...)
		// bar is in d1's half of the slots, and foo in d2's.
		for _, key := range []string{"foo", "bar"} {
			if got := harness.Succeeds(t, harness.Run(t, "incr", key, "--addr", addr)); got != fmt.Sprintln(round+1) {
				t.Errorf("round %d: %s is %q", round, key, got)
			}
		}
		nodes, keys := summary(t, harness.Succeeds(t, harness.Run(t, "status", "--json", "--addr", addr)))
		if nodes != c.nodes || keys != 2 {
			t.Errorf("round %d: %v keys on\n%s", round, keys, nodes)
		}
		process.Signal(c.end)
		if result := process.Wait(); c.end != syscall.SIGKILL {
			harness.Succeeds(t, result)
		}
	}
	harness.Fails(t, harness.Run(t, harness.UpArgs(dir, "--data-nodes", "1")...), 1, "holds 3 data nodes")
	harness.Must(t, os.RemoveAll(filepath.Join(dir, "d2")))
	harness.Fails(t, harness.Run(t, harness.UpArgs(dir)...), 1, "is lost", "d2")
}

func TestWrongUsageTouchesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "unused")
	for line, want := range map[string]string{
		"up --memory 127MiB":                               "at least 128 MiB",
		"up --memory 200MiB --data-nodes 2":                "at least 256 MiB",
		"up --memory lots":                                 "--memory",
		"up --memory 0":                                    "--memory",
		"up --data-nodes 0":                                "--data-nodes",
		"up --data-nodes 101":                              "--data-nodes",
		"up --ack durable --commit-interval off":           "needs commits",
		"up --shared x --commit-interval off":              "needs commits",
		"up --disk 1GiB":                                   "needs --shared",
		"up --shared x --disk lots":                        "--disk",
		"up --failover-after 1s":                           "at least 2s",
		"up --failover-after never":                        "--failover-after",
		"up --ack never":                                   "--ack",
		"up --commit-interval 0s":                          "--commit-interval",
		"up --commit-interval 1h":                          "--commit-interval",
		"up --log-level loud":                              "--log-level",
		"up --listen 7400":                                 "HOST:PORT",
		"up --listen 127.0.0.1:65000":                      "choose a lower one",
		"up --advertise 127.0.0.1:1":                       "no port",
		"up extra":                                         "no arguments",
		"node --name d1":                                   "--role",
		"node --role data":                                 "--name",
		"node --role data --name d1 --join 7400":           "--join",
		"node --role meta --name m2 --join 7400":           "--join",
		"node --role meta --name m1 --bootstrap-expect 2":  "1, 3 or 5",
		"node --role data --name d1 --bootstrap-expect 3":  "for meta nodes",
		"up --meta-nodes 0":                                "--meta-nodes",
		"up --meta-nodes 4":                                "--meta-nodes",
		"meta remove":                                      "NAME",
		"node --role meta --name m1 --peer-advertise a/b":  "--peer-advertise",
		"node --role meta --name m1 --http-listen nowhere": "--http-listen",
	} {
		command := harness.Command{Args: strings.Fields(line), Env: []string{"REMUDA_DIR=" + dir, "REMUDA_LISTEN=127.0.0.1:0"}}
		harness.Fails(t, command.Start(t).Wait(), 2, want)
	}
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was created")
	}
}

func TestStartUpErrorsSayWhatToDo(t *testing.T) {
	dir := t.TempDir()
	running, addr := harness.Up(t, dir)
	harness.Fails(t, harness.Run(t, harness.UpArgs(dir)...), 1, dir, "in use by another remuda", "--dir")

	node := func(dir string, more ...string) harness.Result {
		return harness.Run(t, append([]string{"node", "--role", "data", "--name", "d9", "--dir", dir, "--listen", "127.0.0.1:0"}, more...)...)
	}
	harness.Fails(t, node(t.TempDir(), "--peer-listen", addr), 1, addr+" is in use", "--peer-listen")
	harness.Fails(t, node(t.TempDir()), 1, "needs --join")
	// Permissions do not stop root, but a file in the way stops anybody.
	harness.Fails(t, node(filepath.Join(dir, "d1", "lock", "below")), 1, "can't write to", "--dir")

	harness.Succeeds(t, running.Stop())
	harness.Fails(t, node(filepath.Join(dir, "d1")), 1, "belongs to data node d1")
	harness.Fails(t, harness.Run(t, harness.UpArgs(filepath.Join(dir, "d1"))...), 1, "remuda node")
	for _, name := range []string{"d1/identity", "m1/identity", "m1/raft/manifest", "m1/raft/raft.db"} {
		path := filepath.Join(dir, name)
		good, err := os.ReadFile(path)
		harness.Must(t, err)
		bad := slices.Clone(good)
		bad[len(bad)/2] ^= 1
		harness.Must(t, os.WriteFile(path, bad, 0o600))
		harness.Fails(t, harness.Run(t, harness.UpArgs(dir)...), 1, path+": damaged")
		harness.Must(t, os.WriteFile(path, good, 0o600))
	}
	harness.Up(t, dir)
}

func TestStatusOfAServerThatNeverAnswers(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	defer silent.Close()
	harness.Fails(t, harness.Run(t, "status", "--addr", silent.Addr().String()), 1, silent.Addr().String(), "remuda up")
}

func TestStatusSucceedsOnlyOnceEverySlotIsServed(t *testing.T) {
	c := harness.New(t, harness.Options{DataNodes: 2})
	c.Data[1].Kill()
	result := c.Run("status", "--json", "--wait", "100ms")
	if nodes, _ := summary(t, result.Stdout); result.Code != 1 || !strings.Contains(nodes, "d2 data unreachable 1 8192") {
		t.Errorf("got %+v", result)
	}
	harness.Fails(t, c.Run("status"), 1, "8192 of 16384 slots are not served", "d2 is unreachable")
	harness.Fails(t, c.Run("checkpoint"), 1, "node d2")

	waiting := c.Command("status", "--wait", "2m").Start(t)
	harness.Eventually(t, "a note of progress", func() bool { return strings.Contains(waiting.Stderr(), "waiting: node d2") })
	c.Data[1].Start()
	if table := harness.Succeeds(t, waiting.Wait()); !strings.Contains(table, "16384 of 16384 slots served") {
		t.Errorf("got\n%s", table)
	}
}

func TestCheckpointMakesWritesDurableWithCommitsOff(t *testing.T) {
	c := harness.New(t, harness.Options{CommitsOff: true})
	harness.Succeeds(t, c.Run("set", "k", "kept"))
	for command, want := range map[string]string{"checkpoint": "d1 checkpointed: ", "compact": "d1 compacted: "} {
		if got := harness.Succeeds(t, c.Run(command)); !strings.HasPrefix(got, want) || !strings.HasSuffix(got, "keys: 1\n") {
			t.Errorf("%s printed %q", command, got)
		}
	}
	c.Data[0].Kill()
	c.Data[0].Start()
	if got := harness.Succeeds(t, c.Run("get", "k")); got != "kept\n" {
		t.Errorf("got %q", got)
	}
}
