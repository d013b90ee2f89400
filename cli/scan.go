package cli

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/dump"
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
