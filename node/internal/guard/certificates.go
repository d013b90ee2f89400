package guard

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// reloadInterval is the least time between two looks at the files.
const reloadInterval = 250 * time.Millisecond

// Files names the PEM files of TLS. Any may be empty, but Cert and Key only together.
type Files struct{ Cert, Key, CA, ClientCA string }

var fileFlags = [...]string{"--tls-cert", "--tls-key", "--tls-ca", "--tls-client-ca"}

// contents are those of the files, in the order of fileFlags. One that is not named is nil.
type contents [len(fileFlags)][]byte

func (f Files) read() (c contents, err error) {
	for i, path := range [...]string{f.Cert, f.Key, f.CA, f.ClientCA} {
		if path == "" {
			continue
		}
		if c[i], err = os.ReadFile(path); err != nil {
			// The path is left out: it may be the key itself, given by mistake.
			return c, fmt.Errorf("can't read %s: %w", fileFlags[i], errors.Unwrap(err))
		}
		if !wholePEM(c[i]) {
			return c, fmt.Errorf("%s %s is not PEM, or is cut short", fileFlags[i], path)
		}
	}
	return c, nil
}

// wholePEM catches a half-written chain or bundle, whose first blocks would pass for all of it.
func wholePEM(text []byte) bool {
	blocks := 0
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks++
	}
	return blocks > 0 && blocks == bytes.Count(text, []byte("-----BEGIN"))
}

// configs are for the two ends of a connection.
type configs struct{ server, client *tls.Config }

func (c *contents) parse() (configs, error) {
	var pools [2]*x509.CertPool
	for i, text := range c[2:] {
		if text == nil {
			continue
		}
		if pools[i] = x509.NewCertPool(); !pools[i].AppendCertsFromPEM(text) {
			return configs{}, fmt.Errorf("%s holds no certificate", fileFlags[2+i])
		}
	}
	client := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: pools[0]}
	// A resumed session would outlive a change of the authorities.
	server := &tls.Config{MinVersion: tls.VersionTLS12, ClientCAs: pools[1], SessionTicketsDisabled: true}
	if server.ClientCAs != nil {
		server.ClientAuth = tls.RequireAndVerifyClientCert
	}
	if c[0] != nil {
		pair, err := tls.X509KeyPair(c[0], c[1])
		if err != nil {
			return configs{}, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		client.Certificates, server.Certificates = []tls.Certificate{pair}, []tls.Certificate{pair}
	}
	return configs{server, client}, nil
}

// Client returns the settings of a client that runs too briefly to need reloading.
func (f Files) Client() (*tls.Config, error) {
	c, err := f.read()
	if err != nil {
		return nil, err
	}
	parsed, err := c.parse()
	return parsed.client, err
}

// fit checks that other nodes with the same authorities would take the certificate.
func (c configs) fit(hosts []string) error {
	var chain []*x509.Certificate
	options := x509.VerifyOptions{Roots: c.client.RootCAs, Intermediates: x509.NewCertPool()}
	for _, der := range c.server.Certificates[0].Certificate {
		certificate, err := x509.ParseCertificate(der)
		if err != nil {
			return fmt.Errorf("--tls-cert: %w", err)
		}
		chain = append(chain, certificate)
		options.Intermediates.AddCert(certificate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return fmt.Errorf("other nodes would not trust --tls-cert (%w): it must be valid now, and from an authority in --tls-ca", err)
	}
	for _, host := range hosts {
		if err := chain[0].VerifyHostname(host); err != nil {
			return fmt.Errorf("--tls-cert does not name the host that this node advertises (%w): set --advertise, or have it issued for %s", err, host)
		}
	}
	if options.Roots = c.server.ClientCAs; options.Roots != nil {
		options.KeyUsages = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
		if _, err := chain[0].Verify(options); err != nil {
			return fmt.Errorf("nodes are each other's clients, so --tls-cert must allow client use, and --tls-client-ca hold its authority (%w)", err)
		}
	}
	return nil
}

// Certificates are a node's TLS settings, which follow their files. They look at
// them when a connection is made, which nodes do every few seconds in any case.
type Certificates struct {
	files  Files
	hosts  []string
	logger zerolog.Logger

	mu      sync.Mutex
	checked time.Time
	loaded  contents
	current configs
	// trouble is the last that was logged.
	trouble string
}

// LoadCertificates fails unless the certificate is good for all the hosts.
func LoadCertificates(files Files, hosts []string, logger zerolog.Logger) (*Certificates, error) {
	c := &Certificates{files: files, hosts: hosts, logger: logger, checked: time.Now()}
	_, err := c.load()
	return c, err
}

// load compares contents, since a renewal may keep a file's time and size, or swap a link.
func (c *Certificates) load() (changed bool, err error) {
	found, err := c.files.read()
	if err != nil || slices.EqualFunc(found[:], c.loaded[:], bytes.Equal) {
		return false, err
	}
	parsed, err := found.parse()
	if err == nil {
		err = parsed.fit(c.hosts)
	}
	if err == nil {
		c.loaded, c.current = found, parsed
	}
	return err == nil, err
}

func (c *Certificates) fresh() configs {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < reloadInterval {
		return c.current
	}
	changed, err := c.load()
	if c.checked = time.Now(); changed {
		c.logger.Info().Time("expires", c.current.server.Certificates[0].Leaf.NotAfter).Msg("reloaded the TLS files")
	}
	if err == nil {
		c.trouble = ""
	} else if kind, _, _ := strings.Cut(err.Error(), "current time"); kind != c.trouble {
		// An expiry's text goes on with the time, and would be news at each look.
		c.trouble = kind
		c.logger.Error().Err(err).Msg("can't reload the TLS files; keeping the old ones")
	}
	return c.current
}

// Server returns the settings for a connection that is being accepted.
func (c *Certificates) Server() *tls.Config { return c.fresh().server }

// Client returns those for one that is being dialled.
func (c *Certificates) Client() *tls.Config { return c.fresh().client }
