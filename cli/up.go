package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/node"
)

func upCommand() *cli.Command {
	return &cli.Command{
		Name:  "up",
		Usage: "run a whole cluster in this process",
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "dir", Value: "remuda-data", Usage: "the `DIRECTORY` that holds the cluster"},
			&cli.StringFlag{Name: "listen", Value: "127.0.0.1:7400", Usage: "the first data node's `HOST:PORT`; the others take the next ports"},
			&cli.StringFlag{Name: "advertise", Usage: "the `HOST` at which clients reach this machine"},
			&cli.IntFlag{Name: "data-nodes", DefaultText: "as many as --dir holds, or 1", Usage: "the `NUMBER` of data nodes, which share --memory and --disk"},
			&cli.IntFlag{Name: "meta-nodes", DefaultText: "as many as --dir holds, or 1", Usage: "the `NUMBER` of meta nodes: 1, 3 or 5"},
		}, serverFlags()...),
		Action: runUp,
	}
}

func runUp(c *cli.Context) error {
	s, err := prepareServer(c)
	if err != nil {
		return err
	}
	config := node.UpConfig{
		Dir: c.String("dir"), Listen: c.String("listen"), Advertise: c.String("advertise"),
		DataNodes: c.Int("data-nodes"), MetaNodes: c.Int("meta-nodes"),
		Data: s.data, Security: s.security, FailoverAfter: s.failoverAfter, Logger: s.logger,
	}
	if c.IsSet("data-nodes") && config.DataNodes == 0 {
		return usagef("--data-nodes must be at least 1")
	}
	if c.IsSet("meta-nodes") && config.MetaNodes == 0 {
		return usagef("--meta-nodes must be 1, 3 or 5, not 0")
	}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	cluster, err := node.Up(c.Context, config)
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}

	first := cluster.DataNodes()[0].Advertised()
	addr := " --addr " + first.Client
	if first.Client == addrFlag().(*cli.StringFlag).Value {
		addr = ""
	}
	flags, curl := accessHints(config.Security)
	scheme := "http"
	if config.Security.TLS.Cert != "" {
		scheme = "https"
	}
	fmt.Fprintf(c.App.Writer, `Remuda is up at %s with its data in %q. Ctrl-C stops it cleanly.
  remuda incr visits%[3]s
  remuda status%[3]s
  curl %s/v1/status
Its dashboard is at %s://%s/
`, first.Client, config.Dir, addr+flags, curl+first.HTTP, scheme, first.HTTP)

	select {
	case <-c.Context.Done():
	case <-cluster.Done():
	}
	return cluster.Close()
}

// accessHints returns the flags that a command needs beside the secrets in its
// environment, and curl's arguments up to the address.
func accessHints(s node.Security) (flags, curl string) {
	if s.AdminToken != "" {
		curl = `-H "Authorization: Bearer $REMUDA_ADMIN_TOKEN" `
	}
	if s.TLS.Cert == "" {
		if s.Insecure && (s.Password != "" || s.AdminToken != "") {
			flags = " --insecure"
		}
		return flags, curl + "http://"
	}
	if flags = " --tls"; s.TLS.CA != "" {
		flags, curl = " --tls-ca "+s.TLS.CA, curl+"--cacert "+s.TLS.CA+" "
	}
	if s.TLS.ClientCA != "" {
		flags, curl = flags+" --tls-cert FILE --tls-key FILE", curl+"--cert FILE --key FILE "
	}
	return flags, curl + "https://"
}
