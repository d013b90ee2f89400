package redis_test

import (
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// redisServer is a redis-server that lives as long as its test.
type redisServer struct {
	*redis.Client
	t             *testing.T
	port, busPort string
}

func (r redisServer) addr() string { return "127.0.0.1:" + r.port }

func (r redisServer) do(args ...any) {
	r.t.Helper()
	if err := r.Do(r.t.Context(), args...).Err(); err != nil {
		r.t.Fatalf("%.40v: %v", args, err)
	}
}

func listenOnLoopback(t *testing.T) (listener net.Listener, port string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	return listener, port
}

func startRedis(t *testing.T, flags ...string) redisServer {
	if _, err := exec.LookPath("redis-server"); err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip("install redis-server to run this test")
	}
	logging.Disable()
	// Another process may take a free port first. Redis then exits, and gets others.
	for range 5 {
		if r, started := tryRedis(t, flags); started {
			return r
		}
	}
	t.Fatal("redis-server does not start")
	return redisServer{}
}

func tryRedis(t *testing.T, flags []string) (r redisServer, started bool) {
	own, port := listenOnLoopback(t)
	bus, busPort := listenOnLoopback(t)
	_, _ = own.Close(), bus.Close()
	var log strings.Builder
	command := exec.Command("redis-server", append([]string{"--bind", "127.0.0.1", "--port", port, "--cluster-port", busPort, "--save", ""}, flags...)...)
	command.Dir = t.TempDir()
	ready := make(chan struct{})
	command.Stdout = writerFunc(func(p []byte) {
		const mark = "Ready to accept connections"
		had := strings.Contains(log.String(), mark)
		if log.Write(p); !had && strings.Contains(log.String(), mark) {
			close(ready)
		}
	})
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	exited := make(chan struct{})
	go func() { _ = command.Wait(); close(exited) }()
	t.Cleanup(func() { _ = command.Process.Kill(); <-exited })
	select {
	case <-exited:
		t.Log(log.String())
		return r, false
	case <-ready:
	}
	r = redisServer{redis.NewClient(&redis.Options{Addr: "127.0.0.1:" + port, Protocol: 2, ReadTimeout: -1}), t, port, busPort}
	t.Cleanup(func() { _ = r.Close() })
	return r, true
}

type writerFunc func([]byte)

func (f writerFunc) Write(p []byte) (int, error) { f(p); return len(p), nil }

func startRedisCluster(t *testing.T) (masters []redisServer) {
	for i, slots := range [][2]int{{0, 5000}, {5001, 11000}, {11001, 16383}} {
		m := startRedis(t, "--cluster-enabled", "yes")
		m.do("cluster", "addslotsrange", slots[0], slots[1])
		m.do("cluster", "set-config-epoch", i+1)
		for _, other := range masters {
			m.do("cluster", "meet", "127.0.0.1", other.port, other.busPort)
		}
		masters = append(masters, m)
	}
	for _, m := range masters {
		harness.Eventually(t, "the Redis Cluster", func() bool { return strings.Contains(m.ClusterInfo(t.Context()).Val(), "cluster_state:ok") })
	}
	return masters
}
