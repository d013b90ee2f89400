package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

// feedFlags returns a command's own flags, followed by those of runFeed.
func feedFlags(own ...cli.Flag) []cli.Flag {
	return clientFlags(append(own,
		&cli.StringFlag{Name: "encoding", DefaultText: "utf-8, or else windows-1252", Usage: "the `NAME` of the encoding of a file that does not mark its own, such as shift_jis"},
		&cli.Int64Flag{Name: "from-row", Value: 1, Usage: "start at row `N`, where the first after the header is 1"},
		&cli.BoolFlag{Name: "skip-bad-rows", Usage: "report bad rows and go on"},
	)...)
}

func encodingOf(c *cli.Context) (rows.Encoding, error) {
	if c.String("encoding") == "" {
		var once sync.Once // a file is read twice
		return rows.Unstated(func(line int64) {
			once.Do(func() {
				fmt.Fprintf(c.App.ErrWriter, "line %d is not UTF-8, so the text is read as Windows-1252; --encoding names another encoding\n", line)
			})
		}), nil
	}
	encoding, err := rows.ParseEncoding(c.String("encoding"))
	if err != nil {
		return encoding, usagef("--encoding: %w", err)
	}
	return encoding, nil
}

// runFeed applies the file that the command's argument names.
func runFeed(c *cli.Context, verb string, open func(io.Reader) (feed.Reader, error)) error {
	if c.Int64("from-row") < 1 {
		return usagef("--from-row must be at least 1")
	}
	job := feed.Job{Input: c.App.Reader, Open: open, Skip: c.Int64("from-row") - 1}
	name := "standard input"
	if c.Args().First() != "-" {
		name = c.Args().First()
		file, err := os.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		job.Input = file
	}
	if c.Bool("skip-bad-rows") {
		job.OnBadRow = func(bad *rows.BadRow) { fmt.Fprintf(c.App.ErrWriter, "skipped %v\n", bad) }
	} else if isTerminal(c.App.ErrWriter) && !isTerminal(job.Input) { // a bar would draw over reports, or typing
		job.Watch = func(stage string, size int64, pass io.Reader) io.ReadCloser {
			return watchReading(c.App.ErrWriter, stage, size, pass)
		}
	}
	return withClient(c, func(cluster *client.Client) error {
		totals, err := feed.Run(c.Context, cluster.NewSession(context.WithoutCancel(c.Context)), job)
		if err != nil {
			return fmt.Errorf("%s: %w%s", name, err, listRefused(err))
		}
		summary := verb + " " + countOf(totals.Applied, "row")
		if totals.Bad > 0 {
			summary += ", and skipped " + countOf(totals.Bad, "row")
		}
		fmt.Fprintln(c.App.Writer, summary) // not a failure if it can't be printed: the rows are applied
		return nil
	})
}

// listRefused saves the refused lines if the error is too short to name them
// all, and returns the words to add to it.
func listRefused(err error) string {
	stopped, ok := errors.AsType[*feed.Stopped](err)
	if !ok || !stopped.Abridged() {
		return ""
	}
	unit := "lines"
	if stopped.ByRow {
		unit = "rows"
	}
	file, err := os.CreateTemp("", "remuda-refused-"+unit+"-*.txt")
	if err == nil {
		list := bufio.NewWriter(file)
		for _, line := range stopped.Refused {
			fmt.Fprintln(list, line)
		}
		err = cmp.Or(list.Flush(), file.Close())
	}
	if err != nil {
		return fmt.Sprint("; all refused ", unit, ": ", stopped.Refused)
	}
	return "; all refused " + unit + " are listed in " + file.Name()
}
