package cli

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/dump"
	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/fromredis"
	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/node"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name: "import", ArgsUsage: "FILE|-|redis://[USER:PASSWORD@]HOST:PORT[/DB]", Usage: "write the keys that export wrote, or that a Redis holds",
		Description: "Reads either format of export, or the strings and hashes of a running Redis or Redis Cluster.\n" +
			"Overwrites keys that exist. rediss:// uses TLS, and " + fromredis.PasswordVariable + " may hold the password.",
		Flags: feedFlags(&cli.StringFlag{Name: "match", Usage: "from Redis, only the keys that match `GLOB`"}),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			if fromredis.IsURL(c.Args().First()) {
				return importRedis(c)
			}
			return importFile(c)
		},
	}
}

func importFile(c *cli.Context) error {
	if c.IsSet("match") {
		return usagef("--match is for an import from Redis; for a file, give it to export")
	}
	encoding, err := encodingOf(c)
	if err != nil {
		return err
	}
	return runFeed(c, "imported", func(input io.Reader) (feed.Reader, error) { return dump.Open(input, encoding) })
}

func importRedis(c *cli.Context) error {
	for _, flag := range []string{"encoding", "from-row", "skip-bad-rows"} {
		if c.IsSet(flag) {
			return usagef("--%s is for an import from a file", flag)
		}
	}
	source, err := fromredis.ParseURL(c.Args().First(), os.Getenv(fromredis.PasswordVariable))
	if err != nil {
		return usagef("%w", err)
	}
	source.Match, source.ConnectTimeout, source.ReplyTimeout = c.String("match"), c.Duration("connect-timeout"), c.Duration("retry-timeout")
	source.CheckCleartext = node.CredentialsFrom(c.Context).CheckCleartext
	return withClient(c, func(cluster *client.Client) error {
		watch, remove := showStages(c.App.ErrWriter)
		report, err := fromredis.Copy(c.Context, source, cluster, func(done float64) { watch("copying", done) })
		remove()
		if err == nil {
			fmt.Fprint(c.App.Writer, redisSummary(report)) // not a failure if it can't be printed: the keys are copied
		}
		return err
	})
}

func redisSummary(report fromredis.Report) string {
	var text strings.Builder
	fmt.Fprintf(&text, "imported %s (strings: %d, hashes: %d)\n", countOf(report.Strings+report.Hashes, "key"), report.Strings, report.Hashes)
	for _, reason := range slices.Sorted(maps.Keys(report.LeftOut)) {
		left := report.LeftOut[reason]
		fmt.Fprintf(&text, "left out %s %s, such as %q\n", countOf(left.Keys, "key"), plainText(reason), left.Example)
	}
	return text.String()
}
