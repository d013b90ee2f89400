package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/guard"
)

// Credentials are what a caller shows to nodes.
type Credentials struct {
	Password, AdminToken string
	// TLS is nil for nodes without it.
	TLS *tls.Config
	// CheckCleartext, unless it is nil, may refuse an IP:PORT that a secret would go to without TLS.
	CheckCleartext func(address string) error
}

// String keeps the secrets out of whatever prints them.
func (Credentials) String() string { return "(hidden)" }

// Validate says what is wrong with credentials that no node could take.
func (c Credentials) Validate() error {
	if !fitsHeader(c.AdminToken) {
		return fmt.Errorf("an admin token has up to %d ASCII characters, and no spaces", maxToken)
	}
	if len(c.Password) > dataplane.MaxPassword {
		return fmt.Errorf("a password has up to %d bytes", dataplane.MaxPassword)
	}
	return nil
}

const cleartextAdvice = "beyond loopback, only with TLS or --insecure"

// LoopbackOnly is the Credentials.CheckCleartext of nodes and commands that lack
// --insecure. It judges each connection, since a map names more than the addresses given.
func LoopbackOnly(address string) error {
	host, _, err := net.SplitHostPort(address)
	// To dial no host, or the unspecified one, is to dial this machine.
	if ip, _ := netip.ParseAddr(host); err == nil && (host == "" || ip.IsLoopback() || ip.IsUnspecified()) {
		return nil
	}
	return fmt.Errorf("a password or token goes to %s, %s", address, cleartextAdvice)
}

// ClientConfig reads the files once, for Credentials.TLS.
func (f TLSFiles) ClientConfig() (*tls.Config, error) {
	if (f.Cert == "") != (f.Key == "") {
		return nil, errLoneCertificate
	}
	return guard.Files(f).Client()
}

// credentialsKey leads to a function, since a node's certificate changes while its contexts last.
type credentialsKey struct{}

// WithCredentials returns a context under which this package's calls to nodes show c.
func WithCredentials(ctx context.Context, c Credentials) context.Context {
	return context.WithValue(ctx, credentialsKey{}, func() Credentials { return c })
}

// CredentialsFrom returns those that ctx carries, if any.
func CredentialsFrom(ctx context.Context) Credentials {
	if current, ok := ctx.Value(credentialsKey{}).(func() Credentials); ok {
		return current()
	}
	return Credentials{}
}

// asNode is WithCredentials for the node's own. Its lifetime has them already.
func (n *Node) asNode(ctx context.Context) context.Context {
	security := n.config.Security
	password, token := cmp.Or(security.mapPassword(), security.Password), cmp.Or(security.apiToken(), security.AdminToken)
	return context.WithValue(ctx, credentialsKey{}, func() Credentials {
		c := Credentials{Password: password, AdminToken: token}
		if !security.Insecure {
			c.CheckCleartext = LoopbackOnly
		}
		if n.certificates != nil {
			c.TLS = n.certificates.Client()
		}
		return c
	})
}

// FetchMap asks the node at a client address for the cluster's map, once, with the credentials of ctx.
func FetchMap(ctx context.Context, address string) (*view.Map, error) {
	c := CredentialsFrom(ctx)
	return dataplane.Credentials{Password: c.Password, TLS: c.TLS, CheckCleartext: c.CheckCleartext}.FetchMap(ctx, address)
}

// denied reports whether a node has refused the caller's credentials, or the caller the node's.
func denied(err error) bool {
	return errors.Is(err, dataplane.ErrDenied) || errors.As(err, new(guard.Mismatch))
}
