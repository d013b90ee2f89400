package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
)

// clientFlags returns a command's own flags, followed by those of withClient.
func clientFlags(own ...cli.Flag) []cli.Flag {
	return append(own,
		addrFlag(),
		&cli.DurationFlag{Name: "connect-timeout", Value: 3 * time.Second, Usage: "how long to try for a first answer"},
		&cli.DurationFlag{Name: "retry-timeout", Value: 2 * time.Minute, Usage: "how long to wait for a node that has stopped answering"},
	)
}

// withClient runs work on the cluster that the flags name. When it returns nil,
// the client's writes are durable (with commits off, applied).
func withClient(c *cli.Context, work func(*client.Client) error) error {
	list, err := addrs(c)
	if err != nil {
		return err
	}
	patience, retry := c.Duration("connect-timeout"), c.Duration("retry-timeout")
	if patience <= 0 || retry <= 0 {
		return usagef("--connect-timeout and --retry-timeout must be above 0")
	}
	dialing, cancel := context.WithTimeout(c.Context, patience)
	defer cancel()
	cluster, err := client.Dial(dialing, list, append(credentialOptions(c), client.WithRetryTimeout(retry))...)
	if errors.Is(err, client.ErrDenied) {
		return deniedAt(c.String("addr"), err)
	} else if err != nil {
		return cmp.Or(c.Err(), fmt.Errorf(
			"no node answers at %s: start one with `remuda up`, or name one with --addr (%w)", c.String("addr"), err))
	}
	err = work(cluster)
	return cmp.Or(err, cluster.Close())
}

// addrFlag is the flag of every command that uses a cluster.
func addrFlag() cli.Flag {
	return &cli.StringFlag{Name: "addr", Value: "127.0.0.1:7400", Usage: "any node's `HOST:PORT`, or several with commas between"}
}

// addrs returns the addresses that addrFlag was given.
func addrs(c *cli.Context) ([]string, error) {
	if strings.Contains(c.String("addr"), "@") { // Quoting it might print a password.
		return nil, usagef("--addr takes HOST:PORT, with no credentials: give those with --password-file")
	}
	list := strings.Split(c.String("addr"), ",")
	for i, addr := range list {
		list[i] = strings.TrimSpace(addr)
		if _, port, err := net.SplitHostPort(list[i]); err != nil || port == "" {
			return nil, usagef("--addr %q is not HOST:PORT, such as 127.0.0.1:7400", addr)
		}
	}
	return list, nil
}
