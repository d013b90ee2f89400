package dataplane

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

func serveGuarded(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s, address := NewServer(Config{Node: "d1", Password: "clients", NodePassword: "nodes"}), listener.Addr().String()
	s.SetMap(&view.Map{Cluster: "c", Version: 1})
	go s.Serve(listener) //nolint:errcheck // It ends with Close.
	t.Cleanup(func() { _ = s.Close() })
	return address
}

func TestServeChecksThePasswordWithoutScreen(t *testing.T) {
	address := serveGuarded(t)
	for password, want := range map[string]error{"": ErrDenied, "other": ErrWrongPassword, "clients": nil, "nodes": nil} {
		if _, err := (Credentials{Password: password}).FetchMap(t.Context(), address); !errors.Is(err, want) {
			t.Errorf("password %q: %v, want %v", password, err, want)
		}
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "AUTH nodes\r\nPING\r\nAUTH clients\r\nPING\r\nQUIT\r\n") // The answer tells.
	if got, _ := io.ReadAll(conn); string(got) != "-WRONGPASS invalid username-password pair or user is disabled.\r\n"+
		"-NOAUTH Authentication required.\r\n+OK\r\n+PONG\r\n+OK\r\n" {
		t.Errorf("Redis got %q", got)
	}
}

func TestTheNodesPasswordOnlyFetchesTheMap(t *testing.T) {
	address := serveGuarded(t)
	refusal := (&wire.Error{Denied: true, Message: "this password only fetches the map"}).Append(nil)
	for _, kind := range []wire.Type{wire.TypeHello, wire.TypeScan, wire.TypeBatch} {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		_, _ = conn.Write(wire.AppendEmpty(access.Credentials{Password: "nodes"}.Opening(), kind)) // The answer tells.
		if got, _ := io.ReadAll(conn); !bytes.Equal(got, refusal) {
			t.Errorf("type %d got %q", kind, got)
		}
		conn.Close()
	}
}

func TestACleartextCheckDeniesOnlyWhatHasAPassword(t *testing.T) {
	address := serveGuarded(t)
	refuse := func(address string) error { return errors.New("not to " + address) }
	for password, want := range map[string]string{"clients": "not to " + address, "": "requires a password"} {
		_, fetched := (Credentials{Password: password, CheckCleartext: refuse}).FetchMap(t.Context(), address)
		_, dialed := client.Dial(t.Context(), []string{address}, client.WithPassword(password), client.WithCleartextCheck(refuse))
		for _, err := range []error{fetched, dialed} {
			if !errors.Is(err, ErrDenied) || !strings.Contains(err.Error(), want) {
				t.Errorf("password %q: %v, want %q", password, err, want)
			}
		}
	}
}
