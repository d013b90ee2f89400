package commands_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/remudadb/remuda/node"
	"github.com/remudadb/remuda/testcluster/certtest"
	"github.com/remudadb/remuda/testcluster/internal/harness"
)

// Each has secretMark, which nothing may print.
const (
	secretMark    = "s3cr3t"
	clusterSecret = secretMark + "-of-the-cluster"
	password      = secretMark + " of the clients"
	adminToken    = secretMark + "-of-the-operator"
)

func secretFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "secret")
	harness.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func discreet(t *testing.T, result harness.Result) harness.Result {
	t.Helper()
	for line := range strings.Lines(result.Stdout + result.Stderr) {
		if strings.Contains(line, secretMark) || strings.Contains(line, "PRIVATE KEY") {
			t.Errorf("a secret is in %q", line)
		}
	}
	return result
}

func TestASecuredClusterDoesAllThatAnOpenOneDoes(t *testing.T) {
	t.Parallel()
	authority := certtest.New(t)
	server, user := authority.Issue("first"), authority.Issue("user")
	settings := authority.Client(user)
	c := harness.Plan(t, harness.Options{
		MetaNodes: 3, Shared: "file://" + t.TempDir(),
		Credentials: node.Credentials{Password: password, AdminToken: adminToken, TLS: settings},
		Env: []string{
			"REMUDA_CLUSTER_SECRET_FILE=" + secretFile(t, clusterSecret+"\n"), "REMUDA_PASSWORD=" + password, "REMUDA_ADMIN_TOKEN=" + adminToken,
			"REMUDA_TLS_CERT=" + server.Cert, "REMUDA_TLS_KEY=" + server.Key, "REMUDA_TLS_CA=" + authority.Cert, "REMUDA_TLS_CLIENT_CA=" + authority.Cert,
			"REMUDA_LOG_LEVEL=trace",
		},
	})
	for _, n := range c.Nodes() {
		n.Start()
	}
	c.WaitServing()
	d1, d2 := c.Data[0], c.AddDataNode()
	d2.Start()
	c.WaitServing()

	rightEnv := []string{
		"REMUDA_ADDR=" + c.Meta.Addr(), "REMUDA_PASSWORD_FILE=" + secretFile(t, password+"\r\n"), "REMUDA_ADMIN_TOKEN=" + adminToken,
		"REMUDA_TLS_CA=" + authority.Cert, "REMUDA_TLS_CERT=" + user.Cert, "REMUDA_TLS_KEY=" + user.Key,
	}
	runWith := func(env []string, args ...string) harness.Result {
		t.Helper()
		return discreet(t, harness.Command{Args: args, Env: slices.Concat(rightEnv, env)}.Start(t).Wait())
	}
	run := func(args ...string) string {
		t.Helper()
		return harness.Succeeds(t, runWith(nil, args...))
	}
	rows := []byte("user\n")
	for i := range 20_000 {
		rows = fmt.Appendf(rows, "u%d\n", i%1000)
	}
	run("ingest", secretFile(t, string(rows)), "--key", "user")
	run("scale-out", "d2")

	db := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{d1.Addr()}, Password: password, TLSConfig: settings, ReadTimeout: harness.Patience})
	defer db.Close()
	for i := range 20 {
		if count, err := db.Get(t.Context(), fmt.Sprint("u", i)).Int(); count != 20 {
			t.Errorf("go-redis read %d, %v", count, err)
		}
	}
	if harness.Installed(t, "redis-cli", "redis-cli", "--version") {
		host, port, _ := net.SplitHostPort(d2.Addr())
		cli := exec.CommandContext(t.Context(), "redis-cli", "-c", "-h", host, "-p", port, "--tls", "--cacert", authority.Cert, "--cert", user.Cert, "--key", user.Key)
		cli.Env, cli.Stdin = []string{"REDISCLI_AUTH=" + password}, strings.NewReader("GET u1\nGET u2\nGET u3\n")
		if out, err := cli.CombinedOutput(); err != nil || strings.Count("\n"+strings.ReplaceAll(string(out), "\n", "\n\n"), "\n20\n") != 3 {
			t.Errorf("redis-cli: %s, %v", out, err)
		}
	}

	for _, args := range [][]string{{"get", "u1"}, {"status"}} {
		harness.Fails(t, runWith([]string{"REMUDA_PASSWORD_FILE="}, args...), 1, "requires a password", "--password-file")
		harness.Fails(t, runWith([]string{"REMUDA_PASSWORD_FILE=", "REMUDA_PASSWORD=" + secretMark}, args...), 1, "password is wrong")
		harness.Fails(t, runWith([]string{"REMUDA_TLS_CA=", "REMUDA_TLS_CERT=", "REMUDA_TLS_KEY="}, args...), 1, "requires TLS", "--tls")
		harness.Fails(t, runWith([]string{"REMUDA_TLS_CERT=", "REMUDA_TLS_KEY="}, args...), 1, "certificate required", "--tls-cert")
	}
	for _, args := range [][]string{{"status", "--wait", "1h"}, {"checkpoint"}, {"rebalance"}, {"failover", "d2"}, {"meta", "remove", "m3"}, {"meta", "recover"}} {
		harness.Fails(t, runWith([]string{"REMUDA_ADMIN_TOKEN=" + secretMark}, args...), 1, "--admin-token-file")
	}
	stranger := c.AddDataNode()
	stranger.Env = []string{"REMUDA_CLUSTER_SECRET_FILE=" + secretFile(t, clusterSecret+"-next-door")}
	stranger.Start()
	discreet(t, stranger.Process().Wait())
	if err := stranger.Wait(); err == nil || !regexp.MustCompile("can't join: .* its cluster secret differs").MatchString(err.Error()) {
		t.Errorf("a node with another secret ended with %v", err)
	}

	// All that follows runs on a renewed certificate.
	renewed := authority.Issue("renewed")
	harness.Must(t, os.Rename(renewed.Cert, server.Cert))
	harness.Must(t, os.Rename(renewed.Key, server.Key))
	for _, link := range []harness.Link{d1.ClientLink(), d1.HTTPLink(), d1.PeerLink()} {
		harness.Eventually(t, "the renewed certificate", func() bool {
			conn, err := tls.Dial("tcp", link.Addr(), settings)
			harness.Must(t, err)
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName == "renewed"
		})
	}
	run("failover", "d2")
	harness.Eventually(t, "d2 to be born again", func() bool { return strings.Contains(d2.Process().Stderr(), "join again") })
	c.WaitServing()
	if out := run("backup", t.TempDir()); !strings.Contains(out, "1000 keys") {
		t.Error(out)
	}
	if out := run("export", "--format", "csv"); strings.Count(out, ",20") != 1000 {
		t.Errorf("export: %.200s", out)
	}
	run("status", "--json")

	var logs string
	for _, n := range append(c.Metas, d1, d2) {
		logs += discreet(t, n.Process().Kill()).Stderr
	}
	for _, want := range []string{"refused a client", "the admin token is wrong", "reloaded the TLS files", `"level":"trace"`} {
		if !strings.Contains(logs, want) {
			t.Errorf("no node has logged %q", want)
		}
	}
}

func TestMisplacedSecretsAreNotPrinted(t *testing.T) {
	t.Parallel()
	env := []string{"REMUDA_CLUSTER_SECRET=" + clusterSecret, "REMUDA_PASSWORD=" + password, "REMUDA_ADMIN_TOKEN=" + adminToken}
	up := harness.UpArgs(t.TempDir())
	for want, args := range map[string][]string{
		"REMUDA_CLUSTER_SECRET":   {"node", "--help"},
		"REMUDA_ADMIN_TOKEN":      {"status", "--help"},
		"not defined":             {"get", "k", "--password=" + password},
		"no such file":            {"get", "k", "--password-file", password},
		"must hold 1 to":          {"get", "k", "--password-file", secretFile(t, "\n")},
		"--addr takes HOST:PORT":  {"get", "k", "--addr", "redis://:" + secretMark + "@127.0.0.1:1"},
		"--join takes HOST:PORT":  {"node", "--role", "data", "--name", "d", "--dir", t.TempDir(), "--join", secretMark + "@127.0.0.1:1"},
		"the URL":                 {"import", "redis://:" + secretMark + "@127.0.0.1:99999"},
		"must differ":             slices.Concat(up, []string{"--password-file", secretFile(t, adminToken)}),
		"is not PEM":              slices.Concat(up, []string{"--tls-cert", secretFile(t, password), "--tls-key", secretFile(t, password)}),
		"cannot hold credentials": slices.Concat(harness.UpArgs(t.TempDir()), []string{"--shared", "s3://key:" + secretMark + "@bucket/prefix"}),
	} {
		if result := discreet(t, harness.Command{Args: args, Env: env}.Start(t).Wait()); !strings.Contains(result.Stdout+result.Stderr, want) {
			t.Errorf("%q: %+v, want %q", args, result, want)
		}
	}
}
