package guard

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/testcluster/certtest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loopback(t *testing.T) net.Listener {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { port.Close() })
	return port
}

func dial(t *testing.T, port net.Listener) net.Conn {
	conn, err := net.Dial("tcp", port.Addr().String())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func sockets(t *testing.T) (near, far net.Conn) {
	port := loopback(t)
	near = dial(t, port)
	far, err := port.Accept()
	must(t, err)
	t.Cleanup(func() { far.Close() })
	return near, far
}

func channel(t *testing.T) (near, far net.Conn) {
	authority := certtest.New(t)
	server := &tls.Config{Certificates: []tls.Certificate{authority.Issue("node").Certificate}}
	client, socket := sockets(t)
	accepted := make(chan error)
	go func() {
		var err error
		far, err = AcceptTLS(socket, new(Ticket), server, PeerDenial)
		accepted <- err
	}()
	near, err := ConnectTLS(t.Context(), client, authority.Client(), "127.0.0.1")
	must(t, errors.Join(err, <-accepted))
	return near, far
}

// meet returns each side's verdict.
func meet(dialer, acceptor Secret, near, far net.Conn, service byte) (dialed, accepted error) {
	done := make(chan error)
	go func() {
		got, err := acceptor.Challenge(far)
		if far.Close(); err == nil && got != service {
			err = errors.New("another service")
		}
		done <- err
	}()
	dialed = dialer.Prove(near, service)
	near.Close()
	return dialed, <-done
}

func TestBothPeersLearnWhetherTheirSecretsAgree(t *testing.T) {
	a, b := Secret("one"), Secret("another")
	for _, connect := range []func(*testing.T) (net.Conn, net.Conn){sockets, channel} {
		for _, c := range []struct {
			dialer, acceptor Secret
			service          byte
			dialed, accepted error
		}{
			{a, a, 3, nil, nil},
			{a, b, 3, ErrOtherSecret, ErrOtherSecret},
			{a, nil, 3, errLacksSecret, errWantsSecret},
			{nil, a, Probe, errWantsSecret, errLacksSecret},
			{nil, nil, Probe, nil, io.EOF},
		} {
			near, far := connect(t)
			if dialed, accepted := meet(c.dialer, c.acceptor, near, far, c.service); !errors.Is(dialed, c.dialed) || !errors.Is(accepted, c.accepted) {
				t.Errorf("%q dials %q: %v and %v, want %v and %v", c.dialer, c.acceptor, dialed, accepted, c.dialed, c.accepted)
			}
		}
	}
}

// script is a peer whose bytes are fixed, or come from what it is sent.
type script struct {
	net.Conn
	io.Reader
	io.Writer
}

func (s script) Read(b []byte) (int, error)  { return s.Reader.Read(b) }
func (s script) Write(b []byte) (int, error) { return s.Writer.Write(b) }

func TestAProofHoldsOnlyForItsOwnConnection(t *testing.T) {
	secret := Secret("one")
	var said, heard bytes.Buffer
	near, far := sockets(t)
	dialed, accepted := meet(secret, secret, script{near, io.TeeReader(near, &heard), io.MultiWriter(near, &said)}, far, 1)
	must(t, errors.Join(dialed, accepted))
	if _, err := secret.Challenge(script{nil, &said, io.Discard}); !errors.Is(err, ErrOtherSecret) {
		t.Errorf("a repeated dialer: %v", err)
	}
	if err := secret.Prove(script{nil, &heard, io.Discard}, 1); !errors.Is(err, ErrOtherSecret) {
		t.Errorf("a repeated acceptor: %v", err)
	}

	near, far = sockets(t)
	go func() {
		_, _ = read(far, 2+nonceSize)
		_, _ = far.Write(append([]byte{goOn}, newNonce()...))
		proof, _ := read(far, nonceSize)
		_, _ = far.Write(append([]byte{goOn}, proof...))
	}()
	if err := secret.Prove(near, 1); !errors.Is(err, ErrOtherSecret) {
		t.Errorf("an acceptor that echoes the proof: %v", err)
	}

	near, in := channel(t)
	out, far := channel(t)
	go io.Copy(out, in) //nolint:errcheck // It ends with the test.
	go io.Copy(in, out) //nolint:errcheck // It ends with the test.
	if _, err := meet(secret, secret, near, far, 1); !errors.Is(err, ErrOtherSecret) {
		t.Errorf("through a proxy that ends TLS: %v", err)
	}
}

func TestATLSWriteGoesOnAfterItsTimeouts(t *testing.T) {
	near, far := channel(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.Read(sent)
	received := make(chan []byte)
	for rest, timeouts := sent, 0; ; timeouts++ {
		if timeouts == 3 {
			go func() {
				all, _ := io.ReadAll(near)
				received <- all
			}()
		}
		must(t, far.SetWriteDeadline(time.Now().Add(5*time.Millisecond)))
		n, err := far.Write(rest)
		if rest = rest[n:]; !errors.Is(err, os.ErrDeadlineExceeded) {
			if must(t, err); timeouts < 3 {
				t.Fatal("the socket took it all")
			}
			break
		}
	}
	if far.Close(); !bytes.Equal(<-received, sent) {
		t.Error("the bytes differ")
	}
}

func TestALongHandshakeIsCutShort(t *testing.T) {
	near, far := sockets(t)
	// A ClientHello that claims 60 KiB, in full records.
	record := append([]byte{handshakeRecord, 3, 1, 0x40, 0, 1, 0, 0xF0, 0}, make([]byte, maxRecord-4)...)
	go near.Write(bytes.Repeat(record, 3)) //nolint:errcheck // It may be cut short.
	if _, err := AcceptTLS(far, new(Ticket), &tls.Config{}, PeerDenial); !errors.Is(err, errLongHandshake) {
		t.Error(err)
	}
}

func TestTLSReadsLittleUntilTheTicketLeaves(t *testing.T) {
	sent := make([]byte, 1<<20)
	for _, leaves := range []bool{false, true} {
		near, far := channel(t)
		go near.Write(sent) //nolint:errcheck // It may be cut short.
		_, err := read(far, 1)
		must(t, err)
		far.(*tlsConn).under.ticket.left.Store(leaves)
		n, err := io.CopyN(io.Discard, far, int64(len(sent)-1))
		if leaves && err != nil || !leaves && (!errors.Is(err, errLongOpening) || n > maxUnproven) {
			t.Errorf("left %v: read %d bytes, %v", leaves, n, err)
		}
	}
}

func TestStrangersAreFewAndBriefAndKeepNobodyOut(t *testing.T) {
	open := func(patience time.Duration) net.Listener {
		return Listen(loopback(t), Limits{3, 10, patience, time.Millisecond}, func(conn net.Conn, ticket *Ticket) (net.Conn, error) {
			_, err := read(conn, 1)
			ticket.Leave()
			return conn, err
		}, func(_ net.Addr, err error) { t.Error(err) })
	}
	wantClosed := func(conn net.Conn) {
		t.Helper()
		if _, err := read(conn, 1); !errors.Is(err, io.EOF) {
			t.Errorf("read: %v, want the end", err)
		}
	}
	port := open(time.Hour)
	enter := func() (near, far net.Conn) {
		near = dial(t, port)
		_, err := near.Write([]byte{1})
		must(t, err)
		far, err = port.Accept()
		must(t, err)
		return near, far
	}
	near, far := enter()
	var idle []net.Conn
	for range 10 {
		idle = append(idle, dial(t, port))
	}
	for _, conn := range idle[:7] {
		wantClosed(conn)
	}
	enter()
	_, err := far.Write([]byte{1})
	must(t, err)
	_, err = read(near, 1)
	must(t, errors.Join(err, port.Close()))
	wantClosed(idle[9])

	wantClosed(dial(t, open(10*time.Millisecond)))
}

func TestOnlyASoundRenewalIsTaken(t *testing.T) {
	authority := certtest.New(t)
	first, second := authority.Issue("first"), authority.Issue("second")
	var log strings.Builder
	c, err := LoadCertificates(Files{first.Cert, first.Key, authority.Cert, authority.Cert}, []string{"127.0.0.1"}, zerolog.New(&log))
	must(t, err)
	text := func(path string) string {
		content, err := os.ReadFile(path)
		must(t, err)
		return string(content)
	}
	renew := func(cert, key, wantName, wantLog string) {
		t.Helper()
		must(t, errors.Join(os.WriteFile(first.Cert, []byte(cert), 0o600), os.WriteFile(first.Key, []byte(key), 0o600)))
		log.Reset()
		for range 2 {
			c.checked = time.Time{}
			if name := c.Server().Certificates[0].Leaf.Subject.CommonName; name != wantName {
				t.Errorf("the certificate is the %s, want the %s", name, wantName)
			}
		}
		if strings.Count(log.String(), wantLog) != 1 {
			t.Errorf("logged %q, want %q once", &log, wantLog)
		}
	}
	renew(text(second.Cert), text(first.Key), "first", "does not match")
	renew(text(second.Cert)+text(authority.Cert)[:200], text(second.Key), "first", "cut short")
	for complaint, bad := range map[string]certtest.Pair{
		"unknown authority": certtest.New(t).Issue("foreign"),
		"expired":           authority.Issue("old", func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }),
		"does not name":     authority.Issue("nameless", func(c *x509.Certificate) { c.IPAddresses = nil }),
		"allow client use":  authority.Issue("server", func(c *x509.Certificate) { c.ExtKeyUsage = c.ExtKeyUsage[:1] }),
	} {
		renew(text(bad.Cert), text(bad.Key), "first", complaint)
	}
	renew(text(second.Cert), text(second.Key), "second", "reloaded")

	next := certtest.New(t)
	must(t, os.WriteFile(authority.Cert, []byte(text(authority.Cert)+text(next.Cert)), 0o600))
	third := next.Issue("third")
	renew(text(third.Cert), text(third.Key), "third", "reloaded")
}

func TestComplaintsAreFew(t *testing.T) {
	var log strings.Builder
	c := Complaints{Logger: zerolog.New(&log)}
	for range 100 {
		c.Log("refused", "", ErrOtherSecret)
	}
	once := strings.Count(log.String(), "\n")
	for range 100 {
		c.Log("refused", "", errors.New(rand.Text()))
	}
	if all := strings.Count(log.String(), "\n"); once != 1 || all != maxComplaints {
		t.Errorf("%d lines for one complaint, and %d for many", once, all)
	}
}
