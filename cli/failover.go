package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node"
)

func failoverCommand() *cli.Command {
	return &cli.Command{
		Name:      "failover",
		Usage:     "give a data node up, and have the others adopt its slots from the shared tier",
		ArgsUsage: "NAME",
		Flags:     planFlags(),
		Action:    runFailover,
	}
}

func runFailover(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	name := c.Args().First()
	if err := view.ValidateName(name); err != nil {
		return usageError{err}
	}
	operator, err := newOperator(c, "")
	if err != nil {
		return err
	}
	began := time.Now()
	adoptions, err := operator.Failover(c.Context, name, c.Bool("dry-run"))
	if err != nil {
		return err
	}
	for i := range adoptions {
		if a := &adoptions[i]; a.From == name {
			fmt.Fprintf(c.App.Writer, "%s to %s: %d slots (%s)\n", name, plainText(a.To), a.Slots, rangesText(a.SlotRanges.String()))
		}
	}
	switch {
	case c.Bool("dry-run"):
		_, err = fmt.Fprintln(c.App.Writer, "dry run: nothing was changed")
	case c.Bool("detach"):
		_, err = fmt.Fprintf(c.App.Writer, "%s is being failed over; remuda status shows how far\n", name)
	default:
		if err = followAdoptions(c, operator); err == nil {
			_, err = fmt.Fprintf(c.App.Writer, "%s has been failed over in %v\n", name, time.Since(began).Round(time.Millisecond))
		}
	}
	return err
}

// followAdoptions shows their progress until none is left. It waits for all, since
// slots pass into another node's adoptions when their heir fails.
func followAdoptions(c *cli.Context, operator *node.Operator) error {
	var last string
	for lastAt := time.Now(); ; time.Sleep(barInterval) {
		adoptions, err := operator.Adoptions(c.Context)
		switch {
		case c.Context.Err() != nil:
			return errors.New("interrupted; the failover goes on: remuda status shows how far")
		case err != nil:
			return fmt.Errorf("can't follow the failover, which may go on: %w", err)
		case len(adoptions) == 0:
			return nil
		}
		var lines strings.Builder
		for i := range adoptions {
			fmt.Fprintln(&lines, transferText("adoption", (*node.Migration)(&adoptions[i])))
		}
		if since := time.Since(lastAt); since >= repeatInterval || since >= lineInterval && lines.String() != last {
			last, lastAt = lines.String(), time.Now()
			fmt.Fprint(c.App.ErrWriter, last)
		}
	}
}
