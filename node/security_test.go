package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/guard"
	"github.com/remudadb/remuda/testcluster/certtest"
)

var secrets = Security{ClusterSecret: "the-cluster-secret", Password: "the-password", AdminToken: "the-administrators-token"}

func withTLS(s Security, authority *certtest.Authority) Security {
	pair := authority.Issue("node")
	s.TLS = TLSFiles{Cert: pair.Cert, Key: pair.Key, CA: authority.Cert}
	return s
}

// upWith returns d1 and m1.
func upWith(t *testing.T, s Security) (data, meta *Node) {
	config := UpConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Data: DataConfig{Memory: dataplane.MinMemory}, Security: s, Logger: zerolog.Nop()}
	cluster, err := Up(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, cluster.Close()) })
	return cluster.nodes[0], cluster.nodes[1]
}

// wantError takes the empty text for none.
func wantError(t *testing.T, what string, err error, text string) {
	t.Helper()
	if (err == nil) != (text == "") || err != nil && !strings.Contains(err.Error(), text) {
		t.Errorf("%s: %v, want %q", what, err, text)
	}
}

func TestSecuritySettingsAreCheckedBeforeAnyPortIsOpened(t *testing.T) {
	const all = "set --cluster-secret-file, --password-file, --admin-token-file, --tls-cert, --tls-key, or accept the risk with --insecure"
	full := secrets
	full.TLS = TLSFiles{Cert: "c", Key: "k"}
	for _, c := range []struct {
		client, http, peer string
		security           Security
		want               string
	}{
		{"127.0.0.2:7400", "[::1]:1", "localhost:2", Security{}, ""},
		{"0.0.0.0:7400", "", "", Security{}, "--listen 0.0.0.0:7400 reaches beyond loopback: " + all},
		{":7400", "", "", Security{}, all},
		{"127.0.0.1:7400", "[::]:1", "", Security{}, "--http-listen [::]:1 reaches"},
		{"127.0.0.1:7400", "", "192.0.2.1:1", secrets, "--peer-listen 192.0.2.1:1 reaches beyond loopback: set --tls-cert, --tls-key, or"},
		{":7400", "", "", Security{Password: "p", AdminToken: secrets.AdminToken, TLS: full.TLS}, "set --cluster-secret-file, or"},
		{":7400", "", "", full, ""},
		{":7400", "", "", Security{Insecure: true}, ""},
		{":7400", "", "", Security{ClusterSecret: "short", Insecure: true}, "at least 16 bytes"},
		{":7400", "", "", Security{AdminToken: "long enough, but with spaces"}, "no spaces"},
		{":7400", "", "", Security{Password: strings.Repeat("p", 513)}, "up to 512"},
		{":7400", "", "", Security{Password: secrets.AdminToken, AdminToken: secrets.AdminToken}, "must differ"},
		{":7400", "", "", Security{TLS: TLSFiles{Cert: "c"}}, "go together"},
		{":7400", "", "", Security{TLS: TLSFiles{ClientCA: "c"}}, "need --tls-cert"},
	} {
		config := Config{
			Role: view.Meta, Name: "m1", Dir: "d", Security: c.security,
			Client: Endpoint{Listen: c.client}, HTTP: Endpoint{Listen: c.http}, Peer: Endpoint{Listen: c.peer},
		}
		wantError(t, c.client, config.Validate(), c.want)
	}
	wantError(t, "up", (&UpConfig{Dir: "d", Listen: "0.0.0.0:7400"}).Validate(), all)
	if printed := fmt.Sprintf("%+v", Config{Security: secrets}); strings.Contains(printed, "the-") {
		t.Error(printed)
	}
}

// converse sends a request, and returns all until the node closes the connection.
func converse(t *testing.T, address string, config *tls.Config, request string) string {
	t.Helper()
	conn, err := dialHTTP(WithCredentials(t.Context(), Credentials{TLS: config}), "tcp", address)
	must(t, err)
	defer conn.Close()
	go io.WriteString(conn, request) //nolint:errcheck // The answer tells.
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

func TestTheClientPortNeedsThePassword(t *testing.T) {
	t.Parallel()
	const (
		noAuth = "-NOAUTH Authentication required.\r\n"
		wrong  = "-WRONGPASS invalid username-password pair or user is disabled.\r\n"
		ok     = "+OK\r\n"
	)
	authority := certtest.New(t)
	for config, security := range map[*tls.Config]Security{nil: secrets, authority.Client(): withTLS(secrets, authority)} {
		d1, _ := upWith(t, security)
		address := d1.Listening().Client
		for password, want := range map[string]string{"": "requires a password", "other": "is wrong", secrets.AdminToken: "is wrong", secrets.Password: ""} {
			db, err := client.Dial(t.Context(), []string{address}, client.WithPassword(password), client.WithTLS(config))
			if wantError(t, "password "+password, err, want); err == nil {
				must(t, errors.Join(db.Set(t.Context(), []byte("large"), make([]byte, 4<<20), 0), db.Close()))
			} else if !errors.Is(err, client.ErrDenied) {
				t.Errorf("%v is no ErrDenied", err)
			}
		}
		db, err := client.Dial(t.Context(), []string{address}, client.WithPassword(secrets.mapPassword()), client.WithTLS(config))
		must(t, err)
		wantError(t, "a write with the nodes' password", errors.Join(db.Set(t.Context(), []byte("k"), nil, 0), db.Close()), "only fetches the map")
		pings, name := strings.Repeat("PING\r\n", 5000), strings.Repeat("n", 500)
		for request, want := range map[string]string{
			"GET k\r\nPING\r\nMULTI\r\n": noAuth + noAuth + noAuth + ok,
			"EXEC\r\n":                   "-EXECABORT Transaction discarded because of: " + noAuth[1:] + ok,
			"AUTH other\r\nAUTH bob the-password\r\nGET k\r\n": wrong + wrong + noAuth + ok,
			"HELLO 3 AUTH default other\r\nGET k\r\n":          wrong + noAuth + ok,
			"HELLO 3\r\n":                                                  "-NOAUTH HELLO must be called with the client already authenticated…",
			"AUTH " + secrets.mapPassword() + "\r\n":                       wrong + ok,
			"AUTH \"the-\\x70assword\"\r\nAUTH other\r\nGET k\r\n":         ok + wrong + "$-1\r\n" + ok,
			"AUTH default the-password\r\n" + pings:                        ok + strings.Repeat("+PONG\r\n", 5000) + ok,
			"HELLO 3 SETNAME " + name + " AUTH default the-password\r\n":   "%7\r\n…",
			"AUTH the-password\r\nRESET\r\nGET k\r\nAUTH the-password\r\n": ok + "+RESET\r\n" + noAuth + ok + ok,
			"AUTH the-password\r\nGET large\r\n":                           ok + "$4194304\r\n" + string(make([]byte, 4<<20)) + "\r\n" + ok,
			"AUTH the-password\r\nRESET\r\n*11\r\n":                        ok + "+RESET\r\n-ERR Protocol error: unauthenticated multibulk length\r\n",
			"*11\r\n":                                                      "-ERR Protocol error: unauthenticated multibulk length\r\n",
			"*2\r\n$4\r\nAUTH\r\n$16385\r\n":                               "-ERR Protocol error: unauthenticated bulk length\r\n",
			strings.Repeat("x", 20<<10):                                    "-ERR Protocol error: unauthenticated request is too big\r\n",
			// A native batch that claims 16 MiB.
			"\xD7RMD\x01\x00\x00\x00\x00\x00\x00\x01\x06": "\x1d\x00\x00\x00\x01\x02the node requires a password",
		} {
			got := converse(t, address, config, request+"QUIT\r\n")
			if start, open := strings.CutSuffix(want, "…"); got != want && !(open && strings.HasPrefix(got, start)) {
				t.Errorf("TLS %v: %.60q got %.200q, want %.200q", config != nil, request, got, want)
			}
		}
	}
}

func TestEachPortChecksTLS(t *testing.T) {
	t.Parallel()
	authority, foreign := certtest.New(t), certtest.New(t)
	security := withTLS(secrets, authority)
	security.TLS.ClientCA = authority.Cert
	secured, _ := upWith(t, security)
	plain, _ := upWith(t, secrets)
	right, old := authority.Client(authority.Issue("user")), authority.Client(authority.Issue("user"))
	old.MinVersion, old.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	for name, c := range map[string]struct {
		node   *Node
		config *tls.Config
		want   string
	}{
		"right":               {secured, right, ""},
		"plaintext":           {secured, nil, "TLS"},
		"no certificate":      {secured, authority.Client(), "certificate required"},
		"foreign certificate": {secured, authority.Client(foreign.Issue("user")), "refused the TLS handshake or the client certificate"},
		"foreign authority":   {secured, foreign.Client(), "not trusted"},
		"TLS 1.1":             {secured, old, "protocol version"},
		"TLS to a plain port": {plain, right, "does not use TLS"},
	} {
		ctx := WithCredentials(t.Context(), Credentials{Password: secrets.Password, AdminToken: secrets.AdminToken, TLS: c.config})
		at := c.node.Listening()
		_, fetched := FetchMap(ctx, at.Client)
		for port, err := range map[string]error{
			"client": fetched, "HTTP": exchange(ctx, &view.Node{HTTPAddress: at.HTTP}, "GET", nodePath, nil, new(Report)), "peer": provePeer(ctx, at.Peer),
		} {
			if wantError(t, name+" on the "+port+" port", err, c.want); err != nil && !denied(err) {
				t.Errorf("%s on the %s port: %v is no denial", name, port, err)
			}
		}
	}
	if got := converse(t, secured.Listening().Client, nil, "PING\r\n"); got != "-ERR the node requires TLS\r\n" {
		t.Errorf("Redis in the clear got %q", got)
	}
}

func provePeer(ctx context.Context, address string) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	if config := CredentialsFrom(ctx).TLS; config != nil {
		if conn, err = guard.ConnectTLS(ctx, conn, config, hostOf(address)); err != nil {
			return dataplane.ExplainTLS(err)
		}
	}
	return dataplane.ExplainTLS(secrets.secret().Prove(conn, byte(metaService)))
}

func TestANewNodeWithOtherSettingsStopsAndSaysWhy(t *testing.T) {
	t.Parallel()
	authority := certtest.New(t)
	secretOnly, other := Security{ClusterSecret: secrets.ClusterSecret}, Security{ClusterSecret: "another-cluster-secret"}
	for cluster, joiners := range map[Security]map[Security]string{
		secretOnly: {other: "cluster secret differs", {}: "this node has none", withTLS(secretOnly, authority): "does not use TLS"},
		secrets:    {other: "cluster secret differs", {}: "requires a password", {Password: secrets.Password}: "this node has none", secretOnly: ""},
		{}:         {secretOnly: "it has no cluster secret"},

		{Password: "p"}:             {{Password: "p"}: ""},
		withTLS(secrets, authority): {secrets: "requires TLS", withTLS(secrets, certtest.New(t)): "not trusted"},
	} {
		_, m1 := upWith(t, cluster)
		for security, want := range joiners {
			n, err := Start(Config{
				Role: view.Data, Name: "d2", Dir: t.TempDir(), Client: Endpoint{Listen: "127.0.0.1:0"}, Join: []string{m1.Listening().Client},
				Data: DataConfig{Memory: dataplane.MinMemory}, Security: security, Logger: zerolog.Nop(),
			})
			must(t, err)
			wantError(t, "join", n.WaitReady(t.Context()), want)
			n.Close()
		}
		if cluster == secretOnly {
			// The service would answer this, if it got a byte of it.
			if got := converse(t, m1.Listening().Peer, nil, "\x02GET / HTTP/1.0\r\n\r\n"); got != "" {
				t.Errorf("a peer without the secret got %q", got)
			}
		}
	}
}

func TestTheCleartextCheckCoversBothPorts(t *testing.T) {
	t.Parallel()
	authority := certtest.New(t)
	refuse := func(string) error { return errors.New("not in the clear") }
	for config, security := range map[*tls.Config]Security{nil: secrets, authority.Client(): withTLS(secrets, authority)} {
		d1, _ := upWith(t, security)
		ctx := WithCredentials(t.Context(), Credentials{Password: secrets.Password, AdminToken: secrets.AdminToken, TLS: config, CheckCleartext: refuse})
		_, fetched := FetchMap(ctx, d1.Listening().Client)
		for _, err := range []error{fetched, exchange(ctx, &view.Node{HTTPAddress: d1.Listening().HTTP}, "GET", nodePath, nil, new(Report))} {
			if config != nil {
				must(t, err)
			} else if wantError(t, "without TLS", err, "not in the clear"); !denied(err) {
				t.Errorf("%v is no denial", err)
			}
		}
	}
}

func TestANodeKeepsItsCredentialsOnLoopbackWithoutTLS(t *testing.T) {
	t.Parallel()
	const beyond = "192.0.2.1:7400" // It is only judged, and never dialled.
	d1, m1 := upWith(t, secrets)
	for _, ctx := range []context.Context{d1.lifetime, d1.asNode(t.Context())} {
		own := CredentialsFrom(ctx)
		check := own.CheckCleartext
		if check == nil {
			t.Fatal("a node's dials are not checked")
		}
		must(t, check(m1.Listening().Client))

		own.CheckCleartext = func(string) error { return check(beyond) }
		_, err := FetchMap(WithCredentials(t.Context(), own), m1.Listening().Client)
		const want = "m1: a password or token goes to " + beyond + ", beyond loopback, only with TLS or --insecure"
		if err = d1.current.Load().explainDenial("m1", err); !denied(err) || err.Error() != want {
			t.Errorf("got %v, want the denial %q", err, want)
		}
	}
	insecure := &Node{config: Config{Security: Security{Password: "p", Insecure: true}}}
	if CredentialsFrom(insecure.asNode(t.Context())).CheckCleartext != nil {
		t.Error("--insecure leaves the check on")
	}
}
