package dataplane

import (
	"errors"
	"io"
	"net"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

func TestServeChecksThePasswordWithoutScreen(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s, address := NewServer(Config{Node: "d1", Password: "clients", NodePassword: "nodes"}), listener.Addr().String()
	s.SetMap(&view.Map{Cluster: "c", Version: 1})
	go s.Serve(listener) //nolint:errcheck // It ends with Close.
	defer s.Close()
	for password, want := range map[string]error{"": ErrDenied, "other": ErrWrongPassword, "clients": nil, "nodes": nil} {
		if _, err := FetchMapWith(t.Context(), address, password, nil); !errors.Is(err, want) {
			t.Errorf("password %q: %v, want %v", password, err, want)
		}
	}
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_, _ = io.WriteString(conn, "PING\r\nAUTH clients\r\nPING\r\nQUIT\r\n") // The answer tells.
	if got, _ := io.ReadAll(conn); string(got) != "-NOAUTH Authentication required.\r\n+OK\r\n+PONG\r\n+OK\r\n" {
		t.Errorf("Redis got %q", got)
	}
}
