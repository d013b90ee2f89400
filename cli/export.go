package cli

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/dump"
	"github.com/remudadb/remuda/dataplane/client"
)

func exportCommand() *cli.Command {
	return &cli.Command{
		Name: "export", Usage: "write keys and values to standard output",
		Flags: clientFlags(matchFlag(),
			&cli.StringFlag{Name: "format", Value: "jsonl", Usage: "jsonl, or csv, which has no deadlines"}),
		Action: func(c *cli.Context) error {
			switch format := c.String("format"); format {
			case "jsonl":
				return scanInto(c, true, dump.JSONWriter)
			case "csv":
				return exportCSV(c)
			default:
				return usagef("--format %q is neither jsonl nor csv", format)
			}
		},
	}
}

func exportCSV(c *cli.Context) error {
	expiring := 0
	err := scanInto(c, true, func(w io.Writer) func(client.Item) error {
		_, _ = io.WriteString(w, dump.CSVHeader) // the buffer keeps an error for its flush
		write := dump.CSVWriter(w)
		return func(item client.Item) error {
			if !item.Deadline.IsZero() {
				expiring++
			}
			return write(item)
		}
	})
	if err == nil && expiring > 0 {
		_, err = fmt.Fprintf(c.App.ErrWriter, "CSV leaves out deadlines, which %d of these keys have; --format jsonl keeps them\n", expiring)
	}
	return err
}
