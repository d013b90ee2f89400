package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func checkpointCommand() *cli.Command {
	return maintenanceCommand("checkpoint", "have every data node write a checkpoint now", "checkpointed", node.Checkpoint)
}

func compactCommand() *cli.Command {
	return maintenanceCommand("compact", "have every data node reclaim disk space now", "compacted", node.Compact)
}

func maintenanceCommand(name, usage, done string, work func(context.Context, *view.Map) ([]node.Report, error)) *cli.Command {
	return &cli.Command{
		Name: name, Usage: usage, Flags: []cli.Flag{addrFlag()},
		Action: func(c *cli.Context) error {
			m, err := awaitMap(c, 0)
			if err != nil {
				return err
			}
			reports, err := work(c.Context, m)
			for i := range reports {
				r := &reports[i]
				fmt.Fprintf(c.App.Writer, "%s %s: %s on disk, keys: %s\n", plainText(r.Name), done, humanize.IBytes(uint64(r.DiskBytes)), humanize.Comma(r.Keys))
			}
			if err == nil && len(reports) == 0 {
				return errors.New("the cluster has no data node: start one with remuda node --role data")
			}
			return cmp.Or(c.Context.Err(), err)
		},
	}
}
