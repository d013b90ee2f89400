package cli

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/node"
)

// user runs commands in the test's process, against one cluster.
type user struct {
	t    *testing.T
	addr string
}

func newUser(t *testing.T) user {
	t.Helper()
	cluster, err := node.Up(t.Context(), node.UpConfig{
		Dir: t.TempDir(), Listen: "127.0.0.1:0", Logger: zerolog.Nop(),
		Data: node.DataConfig{Memory: dataplane.MinMemory, CommitInterval: 100 * time.Millisecond},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := cluster.Close(); err != nil {
			t.Error(err)
		}
	})
	return user{t, cluster.DataNodes()[0].Advertised().Client}
}

func (u user) pipe(stdin string, args ...string) outcome {
	u.t.Helper()
	return runWith(u.t, commands(), stdin, append([]string{"--addr", u.addr}, args...)...)
}

func (u user) run(args ...string) outcome { return u.pipe("", args...) }

// ok returns the output of a command that must succeed.
func (u user) ok(args ...string) string {
	u.t.Helper()
	got := u.run(args...)
	if got.code != exitDone {
		u.t.Fatalf("%.80q: %+v", args, got)
	}
	return got.stdout
}

// want compares lines in any order, as scans have none.
func (u user) want(want string, args ...string) {
	u.t.Helper()
	if got := u.ok(args...); !slices.Equal(slices.Sorted(strings.Lines(got)), slices.Sorted(strings.Lines(want))) {
		u.t.Errorf("%q: got %.500q, want %.500q", args, got, want)
	}
}

func (u user) file(text string) string {
	u.t.Helper()
	path := filepath.Join(u.t.TempDir(), "input")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		u.t.Fatal(err)
	}
	return path
}

func TestSingleKeys(t *testing.T) {
	u := newUser(t)
	u.want("", "set", "help", "a\nb", "--ttl", "1h")
	u.want("a\nb\n", "get", "help")
	u.want("", "set", "", "")
	u.want("\n", "get", "")
	u.want("1\n", "incr", "h")
	u.want("-4\n", "incr", "h", "-5")
	u.want("-3.9\n", "incr", "h", "0.1")
	u.run("incr", "help").wantError(t, exitFailed, "not an integer")
	u.run("set", strings.Repeat("k", 64<<10+1), "v").wantError(t, exitFailed, "65536 bytes")
	u.want("\"\"\nh\nhelp\n", "scan")
	u.want("h\t-3.9\nhelp\t\"a\\nb\"\n", "scan", "--values", "--match", "h*")
	u.want("", "del", "", "help")
	u.run("del", "help", "h").wantError(t, exitFailed, `"help": key not found`)
	u.run("get", "h").wantError(t, exitFailed, "not found")
}

func TestWrongUsageNeedsNoCluster(t *testing.T) {
	for line, part := range map[string]string{
		"get":                               "usage: remuda get KEY",
		"get k --addr nowhere":              "HOST:PORT",
		"set k v --ttl 0s":                  "--ttl",
		"incr k NaN":                        "BY must be",
		"incr k 9223372036854775808":        "BY must be",
		"scan k":                            "takes no arguments",
		"export --format xml":               "--format",
		"ingest -":                          "--key",
		"ingest - --key k --delimiter ab":   "--delimiter",
		"ingest - --key k --encoding runes": "--encoding",
		"import - --from-row 0":             "--from-row",
		"import - --match a":                "--match",
		"bench --workload z":                "--workload",
		"bench --value-size 7":              "--value-size",
	} {
		runWith(t, commands(), "", strings.Fields(line)...).wantError(t, exitUsage, part)
	}
}

func TestSilentServerGivesAdvice(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	user{t, silent.Addr().String()}.run("get", "k", "--connect-timeout", "20ms").wantError(t, exitFailed, "start one with `remuda up`")
}

func TestIngest(t *testing.T) {
	u := newUser(t)
	const events = "device,kind,bytes\na,in,0.1\nb,in,5\na,out,0.2\na,in,1\n"
	u.want("ingested 4 rows\n", "ingest", u.file(events), "--key", "device")
	u.want("ingested 4 rows\n", "ingest", u.file(events), "--key", "device,kind", "--sum", "bytes", "--prefix", "sum:")
	const totals = "a\t3\nb\t1\nsum:a:in\t1.1\nsum:a:out\t0.2\nsum:b:in\t5\n"
	u.want(totals, "scan", "--values")

	u.run("ingest", u.file(events+"c\n"), "--key", "device").wantError(t, exitFailed, "line 6")
	u.want(totals, "scan", "--values")
	u.pipe(events+"c\n", "ingest", "-", "--key", "device").wantError(t, exitFailed, "--from-row 5")
	u.want("6\n", "get", "a")

	t.Setenv("TMPDIR", t.TempDir())
	u.ok("set", "text", "words")
	got := u.run("ingest", u.file("device\nb\n"+strings.Repeat("text\n", 11)), "--key", "device")
	got.wantError(t, exitFailed, "except those on lines [3 4")
	_, path, _ := strings.Cut(strings.TrimSpace(got.stderr), "listed in ")
	if list, err := os.ReadFile(path); err != nil || !strings.HasSuffix(string(list), "\n12\n13\n") {
		t.Errorf("the list of refused lines: %q, %v", list, err)
	}
	u.want("3\n", "get", "b")
}

func TestExportThenImportKeepsEverything(t *testing.T) {
	from := newUser(t)
	from.ok("incr", "counter", "-7")
	from.ok("set", "\xff\x00", "=1+1")
	from.ok("set", "", " a,\"b\"\r\n")
	from.ok("set", "large", strings.Repeat(`"`, 1<<20))
	from.ok("set", "expiring", "v", "--ttl", "24h")
	dump := from.ok("export")
	if strings.Count(dump, "deadline_ms") != 1 {
		t.Errorf("one key has a deadline, but the dump has %d", strings.Count(dump, "deadline_ms"))
	}

	to := newUser(t)
	to.want("imported 5 rows\n", "import", to.file(from.ok("export", "--format", "csv")))
	to.want(from.ok("scan", "--values"), "scan", "--values")
	to.want("imported 5 rows\n", "import", to.file(dump))
	to.want(dump, "export")
	to.want("-6\n", "incr", "counter")
}

func TestBench(t *testing.T) {
	u := newUser(t)
	for _, flags := range []string{"--workload a", "--workload f --no-load --sessions 2", "--workload insert --hash-tag --ttl 1h"} {
		got := u.run(strings.Fields("bench --json --keys 2000 --duration 50ms " + flags)...)
		var result map[string]any
		if err := json.Unmarshal([]byte(got.stdout), &result); err != nil || result["verified"] != true || !strings.Contains(got.stderr, "overwriting") {
			t.Errorf("%s: %+v", flags, got)
		}
		for _, field := range []string{"mops", "slowest_window_mops", "p50_us", "p99_us", "p999_us"} {
			if _, ok := result[field].(float64); !ok {
				t.Errorf("%s: no %s in %s", flags, field, got.stdout)
			}
		}
	}
	if got := u.run("bench", "--no-load", "--first-key", "5000", "--keys", "10", "--json"); got.code != exitFailed || !strings.Contains(got.stdout, `"verified":false`) {
		t.Errorf("without its keys: %+v", got)
	}
}
