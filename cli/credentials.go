package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
)

// maxSecretFile stops a read of the wrong file, such as /dev/urandom.
const maxSecretFile = 4 << 10

// secret is never a flag's value, which the process list and the shell's history would show.
type secret struct{ name, variable, purpose string }

var (
	clusterSecret = secret{"cluster-secret-file", "REMUDA_CLUSTER_SECRET", "the secret that the nodes share"}
	dataPassword  = secret{"password-file", "REMUDA_PASSWORD", "the clients' password"}
	adminToken    = secret{"admin-token-file", "REMUDA_ADMIN_TOKEN", "the HTTP API's token"}
)

func (s secret) flag() cli.Flag {
	return &cli.StringFlag{Name: s.name, TakesFile: true, Usage: "the `FILE` with " + s.purpose + ", unless " + s.variable + " holds it"}
}

// read does not quote the path in an error, since that may be the secret itself, given by mistake.
func (s secret) read(c *cli.Context) (string, error) {
	if c.String(s.name) == "" {
		return strings.TrimRight(os.Getenv(s.variable), "\r\n"), nil
	}
	var content []byte
	file, err := os.Open(c.String(s.name))
	if err == nil {
		defer file.Close()
		content, err = io.ReadAll(io.LimitReader(file, maxSecretFile+1))
	}
	text := strings.TrimRight(strings.TrimPrefix(string(content), "\uFEFF"), "\r\n")
	switch {
	case err != nil:
		return "", usagef("can't read the file that --%s names: %w", s.name, errors.Unwrap(err))
	case text == "" || len(content) > maxSecretFile:
		return "", usagef("the file that --%s names must hold 1 to %d bytes", s.name, maxSecretFile)
	}
	return text, nil
}

func pemFlag(name, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, TakesFile: true, Usage: "the PEM `FILE` with " + usage}
}

func tlsFlags(certificate string) []cli.Flag {
	return []cli.Flag{
		pemFlag("tls-ca", "the authorities of the nodes' certificates, in place of the system's"),
		pemFlag("tls-cert", certificate), pemFlag("tls-key", "the key of --tls-cert"),
	}
}

func tlsFiles(c *cli.Context) node.TLSFiles {
	return node.TLSFiles{Cert: c.String("tls-cert"), Key: c.String("tls-key"), CA: c.String("tls-ca")}
}

// securityFlags are those of node and up.
func securityFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{clusterSecret.flag(), dataPassword.flag(), adminToken.flag()},
		tlsFlags("the node's certificate, which turns TLS on for every port"), []cli.Flag{
			pemFlag("tls-client-ca", "the authorities of client certificates, which every port then requires"),
			&cli.BoolFlag{Name: "insecure", Usage: "listen or join beyond loopback without the secret, the password, the token or TLS"},
		})
}

// security reads securityFlags.
func security(c *cli.Context) (s node.Security, err error) {
	s.TLS, s.Insecure = tlsFiles(c), c.Bool("insecure")
	s.TLS.ClientCA = c.String("tls-client-ca")
	var errs [3]error
	s.ClusterSecret, errs[0] = clusterSecret.read(c)
	s.Password, errs[1] = dataPassword.read(c)
	s.AdminToken, errs[2] = adminToken.read(c)
	return s, cmp.Or(errs[:]...)
}

// withCredentials gives each command that has --addr the flags for a secured
// cluster. Its action finds what they say in c.Context.
func withCredentials(commands []*cli.Command) []*cli.Command {
	for _, command := range commands {
		withCredentials(command.Subcommands)
		if !hasFlag(command, "addr") {
			continue
		}
		command.Flags = append(command.Flags, dataPassword.flag())
		// Those with clientFlags never call the HTTP API.
		usesAPI := !hasFlag(command, "connect-timeout")
		if usesAPI {
			command.Flags = append(command.Flags, adminToken.flag())
		}
		command.Flags = append(command.Flags, &cli.BoolFlag{Name: "tls", Usage: "connect over TLS, as any other --tls flag implies"})
		command.Flags = append(command.Flags, tlsFlags("a client certificate")...)
		command.Flags = append(command.Flags, &cli.BoolFlag{Name: "insecure", Usage: "send a password or token beyond loopback without TLS"})
		action := command.Action
		command.Action = func(c *cli.Context) error {
			found, err := credentials(c, usesAPI)
			if err != nil {
				return err
			}
			c.Context = node.WithCredentials(c.Context, found)
			return action(c)
		}
	}
	return commands
}

func hasFlag(command *cli.Command, name string) bool {
	return slices.ContainsFunc(command.Flags, func(flag cli.Flag) bool { return flag.Names()[0] == name })
}

func credentials(c *cli.Context, usesAPI bool) (found node.Credentials, err error) {
	if found.Password, err = dataPassword.read(c); err == nil && usesAPI {
		found.AdminToken, err = adminToken.read(c)
	}
	if files := tlsFiles(c); err == nil && (c.Bool("tls") || files != node.TLSFiles{}) {
		found.TLS, err = files.ClientConfig()
	}
	if err = cmp.Or(err, found.Validate()); err != nil {
		return found, usageError{err}
	}
	if !c.Bool("insecure") {
		found.CheckCleartext = node.LoopbackOnly
	}
	return found, nil
}

// credentialOptions are those for client.Dial.
func credentialOptions(c *cli.Context) []client.Option {
	found := node.CredentialsFrom(c.Context)
	return []client.Option{client.WithPassword(found.Password), client.WithTLS(found.TLS), client.WithCleartextCheck(found.CheckCleartext)}
}

// deniedAt names the flags that can mend a client.ErrDenied.
func deniedAt(address string, err error) error {
	flags := "--password-file or " + dataPassword.variable
	if strings.Contains(err.Error(), "TLS") {
		flags = "--tls, --tls-ca, --tls-cert and --tls-key"
	}
	reason := strings.TrimPrefix(err.Error(), client.ErrUnavailable.Error()+": "+address+": ")
	return fmt.Errorf("no access to %s: %s: check %s", address, reason, flags)
}
