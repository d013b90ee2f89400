package commands_test

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/testcluster/internal/harness"
	"github.com/remudadb/remuda/testcluster/internal/workload"
	"github.com/remudadb/remuda/testcluster/s3test"
)

func fetchPath(t *testing.T, n *harness.Node, path string) (code int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, originOf(n)+path, nil)
	harness.Must(t, err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	harness.Must(t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	return response.StatusCode, string(content)
}

func awaitAnswer(t *testing.T, n *harness.Node, path string, code int, part string) {
	t.Helper()
	harness.Eventually(t, n.Config.Name+path+" to say "+part, func() bool {
		got, body := fetchPath(t, n, path)
		return got == code && strings.Contains(body, part)
	})
}

// metric returns the sum of the series that start with a pattern.
func metric(t *testing.T, n *harness.Node, pattern string) (sum float64) {
	t.Helper()
	_, text := fetchPath(t, n, "/metrics")
	found := regexp.MustCompile(`(?m)^remuda_`+pattern+`\S* (\S+)$`).FindAllStringSubmatch(text, -1)
	if len(found) == 0 {
		t.Fatalf("nothing matches %s in\n%s", pattern, text)
	}
	for _, series := range found {
		value, err := strconv.ParseFloat(series[1], 64)
		harness.Must(t, err)
		sum += value
	}
	return sum
}

func lintMetrics(t *testing.T, n *harness.Node) {
	t.Helper()
	_, text := fetchPath(t, n, "/metrics")
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%s: %v, %v", n.Config.Name, problems, err)
	}
	docs, err := os.ReadFile("../../docs/monitoring.md")
	harness.Must(t, err)
	for _, name := range regexp.MustCompile(`# TYPE remuda_(\S+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(docs), "`"+name[1]+"`") {
			t.Errorf("%s is not documented", name[1])
		}
	}
}

func TestMetricsCountEachOperationOnceByItsTier(t *testing.T) {
	t.Parallel()
	c := harness.New(t, harness.Options{Shared: "file://" + t.TempDir(), Disk: 16 << 20})
	d1, store := c.Data[0], harness.DialPatiently(t, c.Addr())
	other := redis.NewClient(&redis.Options{Addr: c.Addr(), ReadTimeout: harness.Patience})
	defer other.Close()
	workload.LoadRecords(t, store, workload.ManyRecords)
	// The oldest records have left the cache too. Reading one brings its neighbours there.
	const reads = 400
	for i := range reads {
		_, err := store.Get(t.Context(), workload.RecordKey(i))
		harness.Must(t, err)
	}
	for i := range reads {
		harness.Must(t, other.Get(t.Context(), string(workload.RecordKey(2*reads+i))).Err())
	}
	harness.Must(t, other.Set(t.Context(), "new", 1, 0).Err())
	harness.Succeeds(t, c.Run("compact"))

	for pattern, want := range map[string]float64{
		`operations_total{protocol="native"`: workload.ManyRecords + reads, `operations_total{protocol="native",tier="memory"`: workload.ManyRecords,
		`operations_total{protocol="redis"`: reads + 1, `operations_total{protocol="redis",tier="memory"`: 1,
		"keys": workload.ManyRecords + 1, "pending_operations": 0, `node_state{state="serving"`: 1, "memory_limit_bytes": 128 << 20,
	} {
		if got := metric(t, d1, pattern); got != want {
			t.Errorf("%s is %v, want %v", pattern, got, want)
		}
	}
	for _, pattern := range []string{
		`operations_total{protocol="native",tier="disk"`, `operations_total{protocol="native",tier="shared"`,
		`operations_total{protocol="redis",tier="disk"`, `operations_total{protocol="redis",tier="shared"`,
		`batch_duration_seconds_count{protocol="native"`, `batch_duration_seconds_count{protocol="redis"`,
		`cold_read_duration_seconds_count{tier="disk"`, `cold_read_duration_seconds_count{tier="shared"`,
		"commits_total", "checkpoints_total", "compactions_total", "compaction_scanned", "compaction_rewritten", `tier_requests_total{kind="put"`, "tier_used",
	} {
		if got := metric(t, d1, pattern); got <= 0 {
			t.Errorf("%s is %v", pattern, got)
		}
	}
	harness.Eventually(t, "no commit lag", func() bool { return metric(t, d1, "commit_lag") == 0 })
	for _, pattern := range []string{"raft_leader", "raft_term", "raft_commit_index", "raft_applied_index"} {
		if got := metric(t, c.Meta, pattern); got <= 0 {
			t.Errorf("%s is %v", pattern, got)
		}
	}
	lintMetrics(t, d1)
	lintMetrics(t, c.Meta)
	awaitAnswer(t, d1, "/debug/pprof/goroutine?debug=1", http.StatusOK, "recordThroughput")
	awaitAnswer(t, d1, "/debug/pprof/cmdline", http.StatusNotFound, "")
}

func TestProbesAndMetricsTellOfAnOutage(t *testing.T) {
	t.Parallel()
	s3 := s3test.Start(t)
	c := harness.Plan(t, harness.Options{Shared: s3.URL("cluster"), Env: s3.Env()})
	d1 := c.Data[0]
	d1.Start()
	awaitAnswer(t, d1, "/readyz", http.StatusServiceUnavailable, "starting")
	awaitAnswer(t, d1, "/healthz", http.StatusOK, "ok")
	lintMetrics(t, d1)
	c.Meta.Start()
	awaitAnswer(t, d1, "/readyz", http.StatusOK, "ok")
	awaitAnswer(t, c.Meta, "/readyz", http.StatusOK, "ok")

	s3.SetFaults(s3test.Faults{Rate500: 1})
	other := redis.NewClient(&redis.Options{Addr: c.Addr(), ReadTimeout: harness.Patience})
	defer other.Close()
	harness.Must(t, other.Incr(t.Context(), "key").Err())
	c.Meta.Kill()
	awaitAnswer(t, d1, "/readyz", http.StatusServiceUnavailable, "no lease")
	awaitAnswer(t, d1, "/healthz", http.StatusOK, "ok")
	if lag, lease := metric(t, d1, "commit_lag"), metric(t, d1, "lease_remaining"); lag <= 0 || lease != 0 {
		t.Errorf("the commit lag is %v s, and %v s of the lease are left", lag, lease)
	}
	s3.SetFaults(s3test.Faults{})
	awaitAnswer(t, d1, "/readyz", http.StatusOK, "ok")
	harness.Eventually(t, "no commit lag", func() bool { return metric(t, d1, "commit_lag") == 0 })
}
