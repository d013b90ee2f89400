package cli

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
)

func matchFlag() cli.Flag {
	return &cli.StringFlag{Name: "match", Usage: "only the keys that match `GLOB`, as in Redis"}
}

func scanCommand() *cli.Command {
	return &cli.Command{
		Name: "scan", Usage: "list keys",
		Flags: clientFlags(matchFlag(), &cli.BoolFlag{Name: "values", Usage: "print a tab and the value after each key, or a hash's fields"}),
		Action: func(c *cli.Context) error {
			values := c.Bool("values")
			return scanInto(c, values, func(w io.Writer) func(client.Item) error {
				return func(item client.Item) error {
					cells := []string{printable(item.Key, "")}
					if values && !item.IsHash {
						cells = append(cells, printable(item.Value, ""))
					}
					for _, f := range item.Fields {
						cells = append(cells, fieldText(f))
					}
					_, err := fmt.Fprintln(w, strings.Join(cells, "\t"))
					return err
				}
			})
		},
	}
}

// scanInto hands each matching item to a writer on standard output.
func scanInto(c *cli.Context, values bool, newWriter func(io.Writer) func(client.Item) error) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	return withClient(c, func(cluster *client.Client) error {
		out := bufio.NewWriterSize(c.App.Writer, 64<<10)
		write := newWriter(out)
		for item, err := range cluster.Scan(c.Context, client.ScanOptions{Match: c.String("match"), Values: values}) {
			if err != nil {
				_ = out.Flush() // ends the output at a whole line
				return fmt.Errorf("the output is incomplete: %w", err)
			}
			if err := write(item); err != nil {
				return err
			}
		}
		return out.Flush()
	})
}
