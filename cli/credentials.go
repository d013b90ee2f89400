package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
)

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
