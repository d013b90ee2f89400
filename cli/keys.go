package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane/client"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name: "get", ArgsUsage: "KEY", Usage: "print a key's value, or a hash's fields",
		Flags: clientFlags(),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			return withClient(c, func(cluster *client.Client) error {
				key := c.Args().First()
				value, fields, err := readKey(c.Context, cluster, []byte(key))
				if err != nil {
					return keyError(key, err)
				}
				if fields != nil {
					return printHash(c, key, fields)
				}
				if isTerminal(c.App.Writer) {
					value = []byte(printable(value, "\t\n"))
				}
				_, err = fmt.Fprintf(c.App.Writer, "%s\n", value)
				return err
			})
		},
	}
}

// readKey returns a string's value or a hash's fields. It asks again if a result
// is lost, or the key changes its type between two reads.
func readKey(ctx context.Context, cluster *client.Client, key []byte) (value []byte, fields []client.Field, err error) {
	const attempts = 3
	for range attempts {
		if value, err = cluster.Get(ctx, key); errors.Is(err, client.ErrWrongType) {
			fields, err = cluster.HashGetAll(ctx, key)
		}
		if !errors.Is(err, client.ErrWrongType) && !errors.Is(err, client.ErrResultLost) {
			break
		}
	}
	return value, fields, err
}

func printHash(c *cli.Context, key string, fields []client.Field) error {
	fmt.Fprintf(c.App.ErrWriter, "%.80q is a hash with %s\n", key, countOf(int64(len(fields)), "field"))
	out := bufio.NewWriter(c.App.Writer)
	for _, f := range fields {
		fmt.Fprintln(out, fieldText(f))
	}
	return out.Flush()
}

func fieldText(f client.Field) string { return printable(f.Name, "") + "\t" + printable(f.Value, "") }

func setCommand() *cli.Command {
	return &cli.Command{
		Name: "set", ArgsUsage: "KEY VALUE", Usage: "write a key",
		Flags: clientFlags(&cli.DurationFlag{Name: "ttl", Usage: "how long the key lives", DefaultText: "for ever"}),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 2, 2); err != nil {
				return err
			}
			key, value, ttl := c.Args().Get(0), c.Args().Get(1), c.Duration("ttl")
			if c.IsSet("ttl") && ttl < time.Millisecond {
				return usagef("--ttl must be at least 1ms; leave it out for a key that never expires")
			}
			return withClient(c, func(cluster *client.Client) error {
				if err := cluster.Set(c.Context, []byte(key), []byte(value), ttl); !tookEffect(err) {
					return keyError(key, err)
				}
				return nil
			})
		},
	}
}

func delCommand() *cli.Command {
	return &cli.Command{
		Name: "del", ArgsUsage: "KEY...", Usage: "delete keys",
		Description: "Deletes those that exist, and fails if any does not.",
		Flags:       clientFlags(),
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, anyNumber); err != nil {
				return err
			}
			var missing []string
			err := withClient(c, func(cluster *client.Client) error {
				for _, key := range c.Args().Slice() {
					existed, err := cluster.Delete(c.Context, []byte(key))
					if !tookEffect(err) {
						return keyError(key, err)
					}
					if err == nil && !existed {
						missing = append(missing, key)
					}
				}
				return nil
			})
			switch {
			case err != nil || len(missing) == 0:
				return err
			case len(missing) == 1:
				return keyError(missing[0], client.ErrNotFound)
			}
			return fmt.Errorf("%.80q and %d more: %w", missing[0], len(missing)-1, client.ErrNotFound)
		},
	}
}

func tookEffect(err error) bool { return err == nil || errors.Is(err, client.ErrResultLost) }

func keyError(key string, err error) error { return fmt.Errorf("%.80q: %w", key, err) }
