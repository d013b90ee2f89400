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
		Description: "Reads CSV, TSV or JSON Lines. A file with a bad row applies nothing.\n" +
			"Example: remuda ingest events.csv --key device --sum bytes",
		Flags: feedFlags(
			&cli.StringFlag{Name: "key", Usage: "the `COLUMNS` that make the key, with commas between (required)"},
			&cli.StringFlag{Name: "sum", Usage: "add this `COLUMN` instead of counting rows"},
			&cli.StringFlag{Name: "prefix", Usage: "`TEXT` to put before each key"},
			&cli.StringFlag{Name: "format", Usage: "csv, tsv or jsonl", DefaultText: "as found"},
			&cli.StringFlag{Name: "delimiter", Usage: "the `CHARACTER` between fields", DefaultText: "as found"},
			&cli.StringFlag{Name: "decimal", Usage: "point or comma: the `MARK` before a fraction, so that the other may group thousands"},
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
	for name := range strings.SplitSeq(c.String("key"), ",") {
		o.Key = append(o.Key, strings.TrimSpace(name))
	}
	if slices.Contains(o.Key, "") {
		return o, usagef("--key must name the columns to count by, as in --key device")
	}
	switch format := c.String("format"); format {
	case "":
	case "csv":
		o.Format = rows.Delimited
	case "tsv":
		o.Format, o.Delimiter = rows.Delimited, '\t'
	case "jsonl":
		o.Format = rows.JSONLines
	default:
		return o, usagef("--format %q is not one of csv, tsv and jsonl", format)
	}
	switch delimiter := strings.ReplaceAll(c.String("delimiter"), `\t`, "\t"); {
	case delimiter == "":
	case len(delimiter) == 1 && !strings.ContainsAny(delimiter, "\"\r\n") && o.Format != rows.JSONLines:
		o.Format, o.Delimiter = rows.Delimited, delimiter[0]
	default:
		return o, usagef("--delimiter must be one ASCII character other than a quote, and is not for JSON")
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
	o.Encoding, err = encodingOf(c)
	return o, err
}
