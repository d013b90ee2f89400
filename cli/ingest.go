package cli

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/ingest"
	"github.com/remudadb/remuda/cli/internal/rows"
)

func ingestCommand() *cli.Command {
	return &cli.Command{
		Name: "ingest", ArgsUsage: "FILE|- --key COLUMN[,COLUMN]", Usage: "count, or sum, the rows of a file per key",
		Description: "Reads CSV, TSV, JSON Lines, JSON arrays and space-separated logs, plain, gzip or zstd.\n" +
			"A file with a bad row applies nothing.",
		Flags: feedFlags(
			&cli.StringFlag{Name: "key", Usage: "the `COLUMNS` that make the key, with commas between (required)"},
			&cli.StringFlag{Name: "sum", Usage: "add this `COLUMN` instead of counting rows"},
			&cli.StringFlag{Name: "prefix", Usage: "`TEXT` to put before each key"},
			&cli.StringFlag{Name: "time", Usage: "count per window of the time in this `COLUMN`, or in two such as date,time"},
			&cli.StringFlag{Name: "bucket", Usage: "the `LENGTH` of a window, such as 5m, 1h, 1d or 1w"},
			&cli.StringFlag{Name: "time-format", Usage: "dmy, mdy, unix, unix-ms, unix-us, unix-ns, excel or a Go `LAYOUT`", DefaultText: "as found"},
			&cli.StringFlag{Name: "time-zone", Value: "UTC", Usage: "the `ZONE` of times that name none, such as Europe/Oslo or +02:00"},
			&cli.StringFlag{Name: "ttl", Usage: "expire each key this `TIME` after the last row was added to it, such as 90m or 30d"},
			&cli.BoolFlag{Name: "no-header", Usage: "the first row is data, and columns go by number"},
			&cli.StringFlag{Name: "format", Usage: "`csv|tsv|jsonl|json|log`: how the rows are written", DefaultText: "as found"},
			&cli.StringFlag{Name: "delimiter", Usage: "the `CHARACTER` between fields", DefaultText: "as found"},
			&cli.StringFlag{Name: "decimal", Usage: "`point|comma`: the mark before a fraction; the other may group thousands", DefaultText: "as found"},
		),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			options, err := ingestOptions(c)
			if err != nil {
				return err
			}
			return runFeed(c, "ingested", options.Open)
		},
	}
}

func ingestOptions(c *cli.Context) (o ingest.Options, err error) {
	o.Sum, o.Prefix = strings.TrimSpace(c.String("sum")), c.String("prefix")
	o.Key, o.NoHeader = columnNames(c.String("key")), c.Bool("no-header")
	if slices.Contains(o.Key, "") {
		return o, usagef("--key must name the columns to count by, as in --key device")
	}
	switch format := c.String("format"); format {
	case "":
	case "csv":
		o.Format = rows.Delimited
	case "tsv":
		o.Format, o.Delimiter = rows.Delimited, '\t'
	case "jsonl", "json":
		o.Format = rows.JSON
	case "log":
		o.Format = rows.Log
	default:
		return o, usagef("--format %q is not one of csv, tsv, jsonl, json and log", format)
	}
	switch delimiter := strings.ReplaceAll(c.String("delimiter"), `\t`, "\t"); {
	case delimiter == "":
	case len(delimiter) == 1 && !strings.ContainsAny(delimiter, "\"\r\n") && o.Format != rows.JSON && o.Format != rows.Log:
		o.Format, o.Delimiter = rows.Delimited, delimiter[0]
	default:
		return o, usagef("--delimiter must be one ASCII character other than a quote, and is not for JSON or logs")
	}
	switch mark := c.String("decimal"); mark {
	case "":
	case "point":
		o.Decimal = ingest.Point
	case "comma":
		o.Decimal = ingest.Comma
	default:
		return o, usagef("--decimal %q is neither point nor comma", mark)
	}
	if err := timeOptions(c, &o); err != nil {
		return o, err
	}
	o.Encoding, err = encodingOf(c)
	return o, err
}

func columnNames(list string) (names []string) {
	for name := range strings.SplitSeq(list, ",") {
		names = append(names, strings.TrimSpace(name))
	}
	return names
}
