package cli

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func nodeCommand() *cli.Command {
	return &cli.Command{
		Name:  "node",
		Usage: "run one meta node or data node",
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "role", Usage: "`meta|data`: what the node does"},
			&cli.StringFlag{Name: "name", Usage: "the node's `NAME`, unique in its cluster"},
			&cli.StringFlag{Name: "dir", Usage: "the node's own `DIRECTORY`"},
			&cli.StringFlag{Name: "join", Usage: "any node's --listen `HOST:PORT`, or several with commas between"},
			&cli.IntFlag{Name: "bootstrap-expect", DefaultText: "none", Usage: "form a cluster once this `NUMBER` of new meta nodes have met: 1, 3 or 5"},
			&cli.StringFlag{Name: "listen", Value: "127.0.0.1:7400", Usage: "`HOST:PORT` for clients"},
			&cli.StringFlag{Name: "http-listen", DefaultText: "1000 above --listen", Usage: "`HOST:PORT` for the HTTP API"},
			&cli.StringFlag{Name: "peer-listen", DefaultText: "2000 above --listen", Usage: "`HOST:PORT` for other nodes"},
			&cli.StringFlag{Name: "advertise", Usage: "`HOST[:PORT]` at which others reach --listen"},
			&cli.StringFlag{Name: "http-advertise", Usage: "`HOST[:PORT]` at which others reach --http-listen"},
			&cli.StringFlag{Name: "peer-advertise", Usage: "`HOST[:PORT]` at which others reach --peer-listen"},
		}, serverFlags()...),
		Action: runNode,
	}
}

func runNode(c *cli.Context) error {
	s, err := prepareServer(c)
	if err != nil {
		return err
	}
	endpoint := func(prefix string) node.Endpoint {
		return node.Endpoint{Listen: c.String(prefix + "listen"), Advertise: c.String(prefix + "advertise")}
	}
	config := node.Config{
		Role: view.Role(c.String("role")), Name: c.String("name"), Dir: c.String("dir"),
		Client: endpoint(""), HTTP: endpoint("http-"), Peer: endpoint("peer-"),
		Join: strings.FieldsFunc(c.String("join"), func(r rune) bool { return r == ',' || r == ' ' }),

		BootstrapExpect: c.Int("bootstrap-expect"),
		Data:            s.data, Security: s.security, FailoverAfter: s.failoverAfter, Logger: s.logger,
	}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	n, err := node.Start(config)
	if err != nil {
		return err
	}
	// Scripts that ask for port 0 learn the ports from this line.
	at := n.Listening()
	fmt.Fprintf(c.App.Writer, "%s node %s listens: clients %s http %s peers %s\n", config.Role, config.Name, at.Client, at.HTTP, at.Peer)
	select {
	case <-c.Context.Done():
	case <-n.Done():
	}
	return n.Close()
}
