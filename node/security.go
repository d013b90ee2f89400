package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/node/internal/guard"
)

const (
	// minSecret is the least length of a cluster secret and of an admin token, in bytes.
	minSecret = 16
	// maxToken leaves room in a request's header.
	maxToken    = 512
	resolveTime = 5 * time.Second
)

// Security guards a node's ports. The zero value leaves them open, which only loopback allows.
type Security struct {
	// ClusterSecret authenticates nodes to each other, and encrypts gossip.
	ClusterSecret string
	// Password guards the native and the Redis protocol, and AdminToken the HTTP API.
	Password, AdminToken string
	TLS                  TLSFiles
	// Insecure lets the node listen beyond loopback without all of the above, and show
	// its credentials there without TLS.
	Insecure bool
}

// TLSFiles names PEM files. A node reads them again when they change.
type TLSFiles struct {
	// Cert and Key are shown to clients, and to the nodes that are dialled.
	Cert, Key string
	// CA holds the authorities of the nodes' certificates. It defaults to the system's.
	CA string
	// ClientCA makes every port require a certificate from one of its authorities.
	ClientCA string
}

// String keeps the secrets out of whatever prints a configuration.
func (Security) String() string { return "(hidden)" }

func (s Security) secret() guard.Secret { return guard.Secret(s.ClusterSecret) }

// mapPassword and apiToken are what nodes show on each other's client and HTTP ports. Both are empty without a secret.
func (s Security) mapPassword() string { return s.secret().Token("client port") }
func (s Security) apiToken() string    { return s.secret().Token("HTTP port") }

func (s Security) validate(ports [portCount]port) error {
	same := func(a, b string) bool { return a != "" && a == b }
	switch {
	case s.ClusterSecret != "" && len(s.ClusterSecret) < minSecret:
		return fmt.Errorf("the cluster secret must have at least %d bytes: make one with openssl rand -hex 32", minSecret)
	case s.AdminToken != "" && (len(s.AdminToken) < minSecret || !fitsHeader(s.AdminToken)):
		return fmt.Errorf("the admin token must have %d to %d ASCII characters, and no spaces: make one with openssl rand -hex 32", minSecret, maxToken)
	case len(s.Password) > dataplane.MaxPassword:
		return fmt.Errorf("the password may have up to %d bytes", dataplane.MaxPassword)
	case same(s.ClusterSecret, s.Password), same(s.ClusterSecret, s.AdminToken), same(s.Password, s.AdminToken):
		return errors.New("the cluster secret, the password and the admin token must differ, or whoever has one would have another")
	case (s.TLS.Cert == "") != (s.TLS.Key == ""):
		return errLoneCertificate
	case s.TLS.Cert == "" && s.TLS != TLSFiles{}:
		return errors.New("--tls-ca and --tls-client-ca need --tls-cert and --tls-key")
	}
	missing := s.missing()
	if s.Insecure || len(missing) == 0 {
		return nil
	}
	for _, p := range ports {
		if local, err := isLoopback(p.listen.host); err != nil {
			return fmt.Errorf("%s: %w", p.flag, err)
		} else if !local {
			return fmt.Errorf("%s %s reaches beyond loopback: set %s, or accept the risk with --insecure", p.flag, p.listen, strings.Join(missing, ", "))
		}
	}
	return nil
}

var errLoneCertificate = errors.New("--tls-cert and --tls-key go together")

func fitsHeader(token string) bool {
	return len(token) <= maxToken && !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// missing lists the flags that a node needs to be on a network, and lacks.
func (s Security) missing() (flags []string) {
	for _, setting := range [][2]string{
		{"--cluster-secret-file", s.ClusterSecret}, {"--password-file", s.Password}, {"--admin-token-file", s.AdminToken},
		{"--tls-cert", s.TLS.Cert}, {"--tls-key", s.TLS.Key},
	} {
		if setting[1] == "" {
			flags = append(flags, setting[0])
		}
	}
	return flags
}

// isLoopback reports whether all of a host's addresses are.
func isLoopback(host string) (bool, error) {
	if ip, err := netip.ParseAddr(host); err == nil || host == "" {
		return ip.IsLoopback(), nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), resolveTime)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	return !slices.ContainsFunc(ips, func(ip netip.Addr) bool { return !ip.IsLoopback() }), err
}

// secure loads the certificates, once the node knows what it advertises.
func (n *Node) secure() (err error) {
	security := n.config.Security
	n.complaints.Logger = n.logger
	if missing := security.missing(); security.Insecure && len(missing) > 0 {
		n.logger.Warn().Strs("missing", missing).Msg("--insecure: whoever reaches an unguarded port can read or change all data")
	}
	if security.TLS.Cert != "" {
		hosts := []string{hostOf(n.advertised.Client), hostOf(n.advertised.HTTP), hostOf(n.advertised.Peer)}
		n.certificates, err = guard.LoadCertificates(guard.Files(security.TLS), hosts, n.logger)
	}
	return err
}

// hostOf takes an address with or without a port.
func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.Trim(address, "[]")
}
