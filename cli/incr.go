package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
)

func incrCommand() *cli.Command {
	return &cli.Command{
		Name: "incr", ArgsUsage: "KEY [BY]", Usage: "add to a counter, and print the sum",
		Description: "BY is 1 unless given, and may be negative or have a fraction.",
		Flags:       clientFlags(),
		Action:      incr,
	}
}

func incr(c *cli.Context) error {
	if err := wantArgs(c, 1, 2); err != nil {
		return err
	}
	key, by := c.Args().First(), "1"
	if c.NArg() == 2 {
		by = c.Args().Get(1)
	}
	add, err := parseAddition(by)
	if err != nil {
		return err
	}
	var sum string
	var lost bool
	err = withClient(c, func(cluster *client.Client) (err error) {
		if sum, err = add(c.Context, cluster, []byte(key)); !tookEffect(err) {
			return keyError(key, err)
		}
		lost = err != nil
		return nil
	})
	switch {
	case err != nil:
	case lost: // not a failure, which would invite a second increment
		_, err = fmt.Fprintln(c.App.ErrWriter, "the increment took effect, but a node's restart lost the sum")
	default:
		_, err = fmt.Fprintln(c.App.Writer, sum)
	}
	return err
}

// addition adds to a key, and returns the sum as text.
type addition func(ctx context.Context, cluster *client.Client, key []byte) (string, error)

func parseAddition(by string) (addition, error) {
	whole, err := strconv.ParseInt(by, 10, 64)
	if err == nil {
		return func(ctx context.Context, cluster *client.Client, key []byte) (string, error) {
			sum, err := cluster.Incr(ctx, key, whole)
			return strconv.FormatInt(sum, 10), err
		}, nil
	}
	fraction, err := strconv.ParseFloat(by, 64)
	if err != nil || strings.Trim(by, "+-0123456789.eE") != "" || !strings.ContainsAny(by, ".eE") {
		return nil, usagef("BY must be a 64-bit integer or a decimal such as 0.25, not %.40q", by)
	}
	return func(ctx context.Context, cluster *client.Client, key []byte) (string, error) {
		sum, err := cluster.IncrFloat(ctx, key, fraction)
		return strconv.FormatFloat(sum, 'f', -1, 64), err
	}, nil
}
