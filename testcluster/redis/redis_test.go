package redis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestRedisClientsWorkOnOneNodeAndWhileSlotsMove(t *testing.T) {
	t.Parallel()
	clients := map[string]counting{"go-redis": countByGoRedis}
	hasTools := harness.Installed(t, "redis-cli", "redis-cli", "--version") && harness.Installed(t, "redis-benchmark", "redis-benchmark", "--version")
	if hasTools {
		clients["redis-cli"] = countByRedisCLI
	}
	if harness.Installed(t, "python3-redis", python, "-c", "import redis") {
		clients["redis-py"] = countByScript(python, "testdata/count.py")
	}
	for name, module := range map[string]string{"ioredis": "ioredis", "node-redis": "redis"} {
		if harness.Installed(t, name, "node", "-e", "require.resolve('./testdata/node_modules/"+module+"')") {
			clients[name] = countByScript("node", "testdata/count.js", name)
		}
	}

	c := harness.New(t, harness.Options{})
	reader := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{c.Addr()}, ReadTimeout: harness.Patience})
	defer reader.Close()
	plain, clustered := startCounters(t, clients, false, c.Addr()), startCounters(t, clients, true, c.Meta.Addr())
	if hasTools {
		pipeAndScan(t, c.Addr())
		benchmark(t, c, reader)
	}
	plain.finish(t, reader)

	c.AddDataNode().Start()
	c.WaitServing()
	move := func(args ...string) {
		t.Helper()
		clustered.advance(t)
		harness.Succeeds(t, c.Run(args...))
	}
	move("scale-out", "d2")
	if hasTools {
		// It counts a MOVED as a request done, so its total is exact only while nothing moves.
		benchmark(t, c, reader, "--cluster")
	}
	move("scale-in", "d1")
	clustered.finish(t, reader)
}

func pipeAndScan(t *testing.T, address string) {
	const keys = 5000
	var input strings.Builder
	for i := range keys {
		fmt.Fprintf(&input, "SET piped:%d %d\r\n", i, i)
	}
	output, err := redisTool("redis-cli", address, input.String(), "--pipe")
	if harness.Must(t, err); !strings.Contains(output, fmt.Sprintf("errors: 0, replies: %d", keys)) {
		t.Fatalf("--pipe says %q", output)
	}
	output, err = redisTool("redis-cli", address, "", "--scan", "--pattern", "piped:*")
	harness.Must(t, err)
	listed := slices.Sorted(strings.Lines(output))
	if n := len(listed); n != keys || len(slices.Compact(listed)) != keys {
		t.Fatalf("--scan lists %d keys", n)
	}
}

func benchmark(t *testing.T, c *harness.Cluster, reader *redis.ClusterClient, flags ...string) {
	const requests, connections = 1000, 4
	total := func() (sum int) {
		for _, n := range c.Data {
			keys, err := redisTool("redis-cli", n.Addr(), "", "keys", "counter:*")
			harness.Must(t, err)
			for key := range strings.FieldsSeq(keys) {
				count, err := reader.Get(t.Context(), key).Int()
				harness.Must(t, err)
				sum += count
			}
		}
		return sum
	}
	before := total()
	output, err := redisTool("redis-benchmark", c.Addr(), "", append(flags,
		"-q", "-t", "ping,set,get,incr,hset,mset", "-n", fmt.Sprint(requests), "-c", fmt.Sprint(connections))...)
	harness.Must(t, err)
	if lower := strings.ToLower(output); strings.Count(output, "requests per second") != 7 || strings.Contains(lower, "error") || strings.Contains(lower, "warning") {
		t.Errorf("redis-benchmark %v says %q", flags, output)
	}
	if counted := total() - before; counted != requests {
		t.Errorf("redis-benchmark %v has counted to %d", flags, counted)
	}
}
