package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/dataplane/client"
)

const backupURLs = "URL is a directory, file:///absolute/path or s3://bucket/prefix.\n"

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", Usage: "copy every key to a directory or S3, while the cluster serves", ArgsUsage: "URL",
		Description: backupURLs,
		Flags:       clientFlags(),
		Action: func(c *cli.Context) error {
			return runBackupJob(c, "backed up", func(cluster *client.Client, watch dataplane.BackupWatcher) (dataplane.BackupTotals, error) {
				return dataplane.Backup(c.Context, cluster, c.Args().First(), watch)
			})
		},
	}
}

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name: "restore", Usage: "verify a backup, and write its keys to the cluster", ArgsUsage: "URL",
		Description: backupURLs,
		Flags:       clientFlags(&cli.BoolFlag{Name: "overwrite", Usage: "restore into a cluster that holds keys, and replace those that the backup has too"}),
		Action: func(c *cli.Context) error {
			return runBackupJob(c, "restored", func(cluster *client.Client, watch dataplane.BackupWatcher) (dataplane.BackupTotals, error) {
				return dataplane.Restore(c.Context, cluster, c.Args().First(), c.Bool("overwrite"), watch)
			})
		},
	}
}

func runBackupJob(c *cli.Context, verb string, job func(*client.Client, dataplane.BackupWatcher) (dataplane.BackupTotals, error)) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	return withClient(c, func(cluster *client.Client) error {
		began := time.Now()
		watch, remove := showStages(c.App.ErrWriter)
		totals, err := job(cluster, watch)
		remove()
		switch {
		case errors.Is(err, dataplane.ErrBadBackupURL):
			return usagef("%w", err)
		case errors.Is(err, dataplane.ErrNotEmpty):
			return fmt.Errorf("%w: give --overwrite to replace those that the backup has too, or to continue an interrupted restore", err)
		case errors.Is(err, dataplane.ErrPartlyRestored):
			return fmt.Errorf("%w; repeat it with --overwrite", err)
		case err != nil:
			return err
		}
		summary := fmt.Sprintf("%s %s (%s) in %.1f s", verb, countOf(totals.Keys, "key"), humanize.IBytes(uint64(totals.Bytes)), time.Since(began).Seconds())
		if totals.Expired > 0 {
			summary += ", and skipped " + countOf(totals.Expired, "key") + " that had expired"
		}
		fmt.Fprintln(c.App.Writer, summary) // not a failure if it can't be printed: the work is done
		return nil
	})
}
