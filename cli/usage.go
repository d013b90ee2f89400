package cli

import (
	"fmt"
	"math"

	"github.com/urfave/cli/v2"
)

// usageError is a mistake in the command line, as opposed to a failure.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

func onUsageError(c *cli.Context, err error, _ bool) error {
	return usagef("%w (see %s --help)", err, c.Command.HelpName)
}

// anyNumber is the upper limit for a command that takes a list of arguments.
const anyNumber = math.MaxInt

// wantArgs checks the number of arguments.
func wantArgs(c *cli.Context, least, most int) error {
	if c.NArg() >= least && c.NArg() <= most {
		return nil
	}
	if most == 0 {
		return usagef("%s takes no arguments, but got %q", c.Command.HelpName, c.Args().First())
	}
	return usagef("usage: %s %s", c.Command.HelpName, c.Command.ArgsUsage)
}
