package dataplane

import (
	"context"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/backup"
)

var (
	// ErrBadBackupURL says that a URL names neither a directory nor a bucket.
	ErrBadBackupURL = backup.ErrBadURL
	// ErrNotEmpty refuses a Restore without overwrite, as the cluster holds keys.
	ErrNotEmpty = backup.ErrNotEmpty
	// ErrPartlyRestored marks a Restore that failed after it began to write.
	ErrPartlyRestored = backup.ErrPartlyRestored
)

// BackupTotals is what Backup or Restore has done.
type BackupTotals struct {
	// Keys were written, and Expired ones were left out of a restore.
	Keys, Expired int64
	// Bytes is the size of the backup.
	Bytes int64
}

// BackupWatcher hears how much of a stage is done, from 0 to 1. Stages are named for display.
type BackupWatcher func(stage string, done float64)

func (w BackupWatcher) hear(stage backup.Stage, done float64) {
	if w != nil {
		w(string(stage), done)
	}
}

// Backup copies a serving cluster's keys to a directory or an s3:// URL that holds
// no backup yet. It has each key as of some moment during the call.
func Backup(ctx context.Context, cluster *client.Client, url string, watch BackupWatcher) (BackupTotals, error) {
	objects, err := backup.Open(ctx, url)
	if err != nil {
		return BackupTotals{}, err
	}
	totals, err := backup.Take(ctx, cluster, objects, watch.hear)
	return BackupTotals(totals), err
}

// Restore verifies the backup at a URL, writes its keys to a cluster of any size,
// and returns once they are durable. With overwrite the cluster may hold keys: those
// that the backup has too are replaced, and the others stay.
func Restore(ctx context.Context, cluster *client.Client, url string, overwrite bool, watch BackupWatcher) (BackupTotals, error) {
	objects, err := backup.OpenExisting(ctx, url)
	if err != nil {
		return BackupTotals{}, err
	}
	totals, err := backup.Restore(ctx, cluster, objects, overwrite, watch.hear)
	return BackupTotals(totals), err
}
