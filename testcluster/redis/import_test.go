package redis_test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"maps"
	"net"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

func TestImportFromRedis(t *testing.T) {
	t.Parallel()
	r, u := startRedis(t), newUser(t)
	r.do("eval", `for i = 1, 2500 do redis.call("set", "n:" .. i, i); redis.call("hset", "wide", "f" .. i, i) end return 1`, 0)
	r.do("set", "", "")
	r.do("set", "\xff\x00", "\r\n\x00", "px", time.Hour.Milliseconds())
	r.do("hset", "page", "z", "41", "", "\xff", "a", "-9223372036854775808")
	r.do("pexpire", "page", time.Hour.Milliseconds())
	r.do("set", "distant", "v", "pxat", int64(1)<<50)
	r.do("setrange", "largest", client.MaxValue-1, "x")
	r.do("setrange", "long", client.MaxValue, "x")
	r.do("eval", `for i = 1, 17 do redis.call("hset", "heavy", i, string.rep("x", 2^20)) end return 1`, 0)
	r.do("set", strings.Repeat("k", client.MaxKey+1), "v")
	r.do("rpush", "\x1bjobs", "a")
	r.do("sadd", "tags", "a")
	r.do("zadd", "ranks", 1, "a")
	r.do("xadd", "events", "*", "a", "b")
	u.ok("set", "page", "replaced")
	u.ok("set", "other", "stays")

	u.want("imported 1 key (strings: 0, hashes: 1)\n", "import", "redis://"+r.addr(), "--match", "p*")
	u.want("imported 0 keys (strings: 0, hashes: 0)\n", "import", "redis://"+r.addr()+"/1")
	u.want(`imported 2506 keys (strings: 2504, hashes: 2)
left out 1 key of type hash over 16 MiB, such as "heavy"
left out 1 key of type list, such as "\x1bjobs"
left out 1 key of type set, such as "tags"
left out 1 key of type stream, such as "events"
left out 1 key of type string over 16 MiB, such as "long"
left out 1 key of type zset, such as "ranks"
left out 1 key whose name is over 64 KiB, such as "`+strings.Repeat("k", 60)+"\"\n", "import", "redis://"+r.addr())

	u.want("2501\n", "incr", "n:2500")
	items, wide := u.items(), map[string]string{}
	for _, f := range items["wide"].Fields {
		wide[string(f.Name)] = string(f.Value)
	}
	if len(items) != 2507 || len(items["largest"].Value) != client.MaxValue || !maps.Equal(wide, r.HGetAll(t.Context(), "wide").Val()) {
		t.Errorf("%d keys arrived, with %d bytes in the largest and %d fields in the widest", len(items), len(items["largest"].Value), len(wide))
	}
	if got := fmt.Sprintf("%s %s", items["page"].Fields, items["\xff\x00"].Value); got != "[{z 41} { \xff} {a -9223372036854775808}] \r\n\x00" {
		t.Errorf("got %q", got)
	}
	for _, key := range []string{"page", "\xff\x00", "distant"} {
		want, _ := r.Do(t.Context(), "pexpiretime", key).Int64()
		if got := items[key].Deadline; got.Sub(time.UnixMilli(want)).Abs() > time.Minute {
			t.Errorf("%q expires at %v, and in Redis at %v", key, got, time.UnixMilli(want))
		}
	}
	if !items["wide"].Deadline.IsZero() || !items[""].Deadline.IsZero() {
		t.Error("a key has gained a deadline")
	}
}

func TestImportFromRedisCluster(t *testing.T) {
	t.Parallel()
	masters, cluster := startRedisCluster(t), harness.New(t, harness.Options{})
	u, url := user{t: t, cluster: cluster}, "redis://"+masters[1].addr()
	writer := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{masters[0].addr()}})
	defer writer.Close()
	var want strings.Builder
	pipeline := writer.Pipeline()
	for i := range 200 {
		pipeline.Set(t.Context(), fmt.Sprint("s", i), i, 0)
		pipeline.HSet(t.Context(), fmt.Sprint("h", i), "f", i)
		fmt.Fprintf(&want, "s%d\t%[1]d\nh%[1]d\tf\t%[1]d\n", i)
	}
	if _, err := pipeline.Exec(t.Context()); err != nil {
		t.Fatal(err)
	}
	u.want("imported 400 keys (strings: 200, hashes: 200)\n", "import", url)
	cluster.Data[0].Kill() // what import reported is durable
	cluster.Data[0].Start()
	cluster.WaitServing()
	u.want(want.String(), "scan", "--values")

	u.wantError(exitFailed, "cluster mode", "import", url+"/1")
	masters[0].do("cluster", "setslot", 7, "migrating", masters[2].ClusterMyID(t.Context()).Val())
	u.wantError(exitFailed, "slots are moving", "import", url)
}

// meddler relays connections to Redis, and shows before each request what it is.
func meddler(t *testing.T, r redisServer, before func(request []byte)) (url string) {
	listener, _ := listenOnLoopback(t)
	var relays sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); relays.Wait() })
	relays.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", r.addr())
			if err != nil {
				t.Error(err)
				return
			}
			relays.Go(func() { _, _ = io.Copy(near, far); _ = near.Close() })
			relays.Go(func() { _, _ = io.Copy(io.MultiWriter(writerFunc(before), far), near); _ = far.Close() })
		}
	})
	return "redis://" + listener.Addr().String()
}

func TestImportFollowsKeysThatChangeMeanwhile(t *testing.T) {
	t.Parallel()
	r, u := startRedis(t), newUser(t)
	const (
		asString = `redis.call("set", "k", "v")`
		asHash   = `redis.call("hset", "k", "f", "v")`
		asWide   = `for i = 1, 600 do redis.call("hset", "k", i, i) end`
		asList   = `redis.call("rpush", "k", "v")`
		gone     = "left out 1 key that expired or went away meanwhile"
	)
	become := func(script string) {
		if err := r.Eval(t.Context(), `redis.call("del", "k") `+script+" return 1", nil).Err(); err != nil {
			t.Error(err)
		}
	}
	for _, c := range []struct {
		first string
		// before has what the key becomes just before a command.
		before map[string]string
		want   string
	}{
		{asString, map[string]string{"type": ""}, gone},
		{asString, map[string]string{"get": ""}, gone},
		{asHash, map[string]string{"hlen": ""}, gone},
		{asHash, map[string]string{"hgetall": ""}, gone},
		{asWide, map[string]string{"hscan": ""}, gone},
		{asString, map[string]string{"strlen": asList}, "left out 1 key of type list"},
		{asString, map[string]string{"get": asHash}, "(strings: 0, hashes: 1)"},
		{asHash, map[string]string{"hgetall": asString}, "(strings: 1, hashes: 0)"},
		{asWide, map[string]string{"hscan": asString}, "(strings: 1, hashes: 0)"},
		{asString, map[string]string{"get": asHash, "hgetall": asString}, "left out 1 key whose type kept changing"},
	} {
		become(c.first)
		url := meddler(t, r, func(request []byte) {
			for command, script := range c.before {
				if bytes.Contains(request, []byte("\n"+command+"\r")) {
					become(script)
				}
			}
		})
		got := u.ok("import", url)
		if !strings.Contains(got, c.want) || strings.Contains(got, "left out") != strings.HasPrefix(got, "imported 0") {
			t.Errorf("%v: got %q, want %q", c.before, got, c.want)
		}
	}
}

func TestImportFromRedisExplainsFailuresAndKeepsSecrets(t *testing.T) {
	const secret = "s3cret"
	r, u := startRedis(t), newUser(t)
	r.do("hset", "h", "f", "v")
	r.do("acl", "setuser", "reader", "on", ">"+secret+"/#", "~*", "+@read", "-memory")
	r.do("acl", "setuser", "lister", "on", ">"+secret, "~*", "+@read", "-hgetall")
	r.do("config", "set", "requirepass", secret)

	const copied = "imported 1 key (strings: 0, hashes: 1)\n"
	u.env = []string{"REMUDA_REDIS_PASSWORD=" + secret + "/#"}
	u.want(copied, "import", "redis://reader@"+r.addr())
	u.want(copied, "import", "redis://:"+secret+"@"+r.addr())
	u.env = nil
	u.want(copied, "import", "redis://reader:"+secret+"%2F%23@"+r.addr())

	silent, _ := listenOnLoopback(t)
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()
	closed, _ := listenOnLoopback(t)
	_ = closed.Close()
	login := ":" + secret + "@"
	for _, c := range []struct {
		args string
		code int
		part string
	}{
		{"redis://" + r.addr(), exitFailed, "needs a password"},
		{"redis://:" + secret + "x@" + r.addr(), exitFailed, "refuses the user name or password"},
		{"redis://lister" + login + r.addr(), exitFailed, "hgetall"},
		{"redis://" + login + r.addr() + "/99", exitFailed, "out of range"},
		{"redis://" + login + closed.Addr().String(), exitFailed, "can't reach Redis at " + closed.Addr().String()},
		{"redis://" + login + silent.Addr().String() + " --connect-timeout 1s", exitFailed, "no answer"},
		{"rediss://" + login + untrusted.Listener.Addr().String(), exitFailed, "can't trust"},
		{"redsi://" + login + r.addr(), exitUsage, "unknown scheme"},
		{"redis:/" + login + r.addr(), exitUsage, "malformed"},
		{"redis://reader:1/" + secret + "@" + r.addr(), exitUsage, "percent-encoding"},
		{"redis://reader:" + secret + "#@" + r.addr(), exitUsage, "percent-encoding"},
		{"redis://" + login, exitUsage, "no host"},
		{"redis://" + login + "127.0.0.1:70000", exitUsage, "port"},
		{"redis://" + r.addr() + "/" + secret, exitUsage, "database"},
		{"redis://" + login + r.addr() + " --from-row 2", exitUsage, "from a file"},
	} {
		said := u.wantError(c.code, c.part, append([]string{"import"}, strings.Fields(c.args)...)...)
		if strings.Contains(said, secret) {
			t.Errorf("the password is in %q", said)
		}
	}
}
