package cli

import (
	"net"
	"strings"

	"github.com/urfave/cli/v2"
)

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
