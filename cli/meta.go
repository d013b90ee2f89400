package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func metaCommand() *cli.Command {
	return &cli.Command{
		Name:  "meta",
		Usage: "change the group of meta nodes",
		Subcommands: []*cli.Command{
			{
				Name: "remove", Usage: "take a meta node out of the group, running or not", ArgsUsage: "NAME",
				Flags: []cli.Flag{addrFlag()}, Action: runMetaRemove,
			},
			{
				Name: "recover", Usage: "go on with one meta node, after most are lost for good",
				Flags: []cli.Flag{
					addrFlag(),
					&cli.BoolFlag{Name: "force", Usage: "go on without data nodes that can't be asked which slots they own"},
				},
				Action: runMetaRecover,
			},
		},
	}
}

func runMetaRemove(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	name := c.Args().First()
	if err := view.ValidateName(name); err != nil {
		return usageError{err}
	}
	m, err := firstMap(c, 0)
	if err != nil {
		return err
	}
	if err := node.RemoveMeta(c.Context, m, name); err != nil {
		return cmp.Or(c.Err(), err)
	}
	fmt.Fprintf(c.App.Writer, "%s removed\n", name)
	return nil
}

func runMetaRecover(c *cli.Context) error {
	m, err := awaitMap(c, 0)
	if err != nil {
		return err
	}
	addresses, _ := addrs(c) // awaitMap has checked them.
	done, err := node.RecoverMeta(c.Context, m, node.RecoverOptions{Force: c.Bool("force"), Addresses: addresses})
	if err != nil {
		return cmp.Or(c.Err(), err)
	}
	if len(done.Unasked) > 0 {
		fmt.Fprintln(c.App.ErrWriter, "went on without asking", plainText(strings.Join(done.Unasked, ", ")))
	}
	fmt.Fprintf(c.App.Writer, "recovered from map version %d: %s is the only meta node. Add others with --join, each from an empty --dir.\n",
		done.MapVersion, plainText(done.Survivor))
	return nil
}
