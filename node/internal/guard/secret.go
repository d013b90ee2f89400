package guard

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"slices"
)

// The proof of the cluster secret, on the peer port:
//
//	dialer                              acceptor
//	Greeting, service, nonce     →
//	                             ←      goOn, nonce
//	proof("dialer")              →
//	                             ←      goOn, proof("acceptor")
//
// A proof covers its sender's role, the service, both nonces and the TLS channel, so it
// can't be reflected, replayed or relayed into another channel. The dialer goes
// first, so a stranger who connects gets nothing to try guesses against.
const (
	// Greeting is the number of no service.
	Greeting = 0xA5
	// Probe is asked for by a node without a secret, to see whether it needs one.
	Probe     = 0
	nonceSize = sha256.Size
)

// The acceptor's verdicts.
const (
	goOn byte = iota + 1
	wrongSecret
	noSecret
	needsTLS
)

// Mismatch says that two nodes' settings keep them apart.
type Mismatch string

func (m Mismatch) Error() string { return string(m) }

// The mismatches, worded to follow the other node's address.
const (
	ErrOtherSecret  Mismatch = "its cluster secret differs from this node's: give all nodes the same --cluster-secret-file"
	errLacksSecret  Mismatch = "it has no cluster secret, and this node has one: give all nodes the same --cluster-secret-file"
	errWantsSecret  Mismatch = "it has a cluster secret, and this node has none: give all nodes the same --cluster-secret-file"
	errWantsTLS     Mismatch = "it uses TLS, and this node does not: give all nodes --tls-cert and --tls-key"
	errOffersTLS    Mismatch = "it uses TLS, and this port does not: give all nodes --tls-cert and --tls-key"
	errNotAPeerPort Mismatch = "it does not answer as a peer port does"
)

// Secret is the cluster secret. It is empty in a cluster without one.
type Secret []byte

// Key derives 32 bytes for one purpose, which tell nothing of those for another. Without a secret it is nil.
func (s Secret) Key(purpose string) []byte {
	if len(s) == 0 {
		return nil
	}
	return sign(s, []byte("remuda "+purpose))
}

// Token is Key as text.
func (s Secret) Token(purpose string) string { return hex.EncodeToString(s.Key(purpose)) }

func sign(key, message []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	return mac.Sum(nil)
}

// proofs returns the dialer's and the acceptor's.
func (s Secret) proofs(conn net.Conn, service byte, dialerNonce, acceptorNonce []byte) (dialer, acceptor []byte, err error) {
	var channel []byte
	if secured, ok := conn.(*tlsConn); ok {
		state := secured.ConnectionState()
		if channel, err = state.ExportKeyingMaterial("EXPORTER-remuda-peer", nil, sha256.Size); err != nil {
			return nil, nil, err
		}
	}
	transcript := slices.Concat([]byte{service}, dialerNonce, acceptorNonce, channel)
	return sign(s.Key("dialer"), transcript), sign(s.Key("acceptor"), transcript), nil
}

func newNonce() []byte {
	nonce := make([]byte, nonceSize)
	_, _ = rand.Read(nonce) // It never fails.
	return nonce
}

// Prove is the dialer's side. Without a secret it finds out whether the acceptor
// has none either, and the connection is then of no more use.
func (s Secret) Prove(conn net.Conn, service byte) error {
	nonce := newNonce()
	challenge, err := ask(conn, append([]byte{Greeting, service}, nonce...))
	switch {
	case len(s) == 0 && errors.Is(err, errLacksSecret):
		return nil
	case err != nil:
		return err
	case len(s) == 0:
		return errWantsSecret
	}
	own, expected, err := s.proofs(conn, service, nonce, challenge)
	if err != nil {
		return err
	}
	proof, err := ask(conn, own)
	if err == nil && !hmac.Equal(proof, expected) {
		return ErrOtherSecret
	}
	return err
}

// ask sends a message, and returns what follows a verdict to go on.
func ask(conn net.Conn, message []byte) ([]byte, error) {
	if _, err := conn.Write(message); err != nil {
		return nil, err
	}
	verdict, err := read(conn, 1)
	if err != nil {
		return nil, err
	}
	switch verdict[0] {
	case goOn:
		return read(conn, nonceSize)
	case wrongSecret:
		return nil, ErrOtherSecret
	case noSecret:
		return nil, errLacksSecret
	case needsTLS:
		return nil, errWantsTLS
	}
	return nil, errNotAPeerPort
}

func read(conn net.Conn, size int) ([]byte, error) {
	b := make([]byte, size)
	_, err := io.ReadFull(conn, b)
	return b, err
}

// PeerDenial is for a dialer without TLS.
func PeerDenial(byte) []byte { return []byte{needsTLS} }

// Challenge is the acceptor's side, and returns the service asked for. Without a
// secret, that is all that the dialer sends.
func (s Secret) Challenge(conn net.Conn) (service byte, err error) {
	first, err := read(conn, 1)
	switch {
	case err != nil:
		return 0, err
	case first[0] == handshakeRecord:
		_, _ = io.WriteString(conn, "no TLS here\n") // Enough for the dialer to see that it is no record.
		return 0, errOffersTLS
	case first[0] != Greeting && len(s) == 0:
		return first[0], nil
	case first[0] != Greeting:
		return 0, errLacksSecret
	}
	hello, err := read(conn, 1+nonceSize)
	if err != nil {
		return 0, err
	}
	if len(s) == 0 {
		if _, _ = conn.Write([]byte{noSecret}); hello[0] == Probe {
			return 0, io.EOF
		}
		return 0, errWantsSecret
	}
	nonce := newNonce()
	expected, own, err := s.proofs(conn, hello[0], hello[1:], nonce)
	if err != nil {
		return 0, err
	}
	if _, err := conn.Write(append([]byte{goOn}, nonce...)); err != nil {
		return 0, err
	}
	proof, err := read(conn, sha256.Size)
	if errors.Is(err, io.EOF) && hello[0] == Probe {
		return 0, errLacksSecret
	} else if err != nil {
		return 0, err
	}
	if !hmac.Equal(proof, expected) {
		_, _ = conn.Write([]byte{wrongSecret})
		return 0, ErrOtherSecret
	}
	_, err = conn.Write(append([]byte{goOn}, own...))
	return hello[0], err
}
