package cli

import (
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/cli/internal/demo"
)

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "watch a throwaway cluster under load scale out, lose a node and scale in, and check its totals",
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "counters", Value: 500_000, Usage: "how many counters the load increments"},
			&cli.UintFlag{Name: "rate", DefaultText: "as many as possible", Usage: "the most increments in a second"},
			&cli.DurationFlag{Name: "pause", Value: 3 * time.Second, Usage: "the `TIME` between two events"},
		},
		Action: runDemo,
	}
}

func runDemo(c *cli.Context) (err error) {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	config := demo.Config{Counters: c.Int("counters"), Rate: c.Uint("rate"), Pause: c.Duration("pause"), Out: c.App.Writer}
	if err := config.Validate(); err != nil {
		return usageError{err}
	}
	if config.Binary, err = os.Executable(); err != nil {
		return err
	}
	// A reader that goes away must not end the process before it has cleaned up.
	signal.Ignore(syscall.SIGPIPE)
	return demo.Run(c.Context, config)
}
