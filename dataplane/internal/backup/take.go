package backup

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/metaraft/view"
)

// Take copies every key to objects while the cluster serves. It needs no pin on
// the slots, since a scan misses and repeats no key when they move.
func Take(ctx context.Context, cluster *client.Client, objects object.Store, watch Watcher) (Totals, error) {
	// This goes first, so that a cluster that is down leaves no remains.
	if err := awaitCommits(ctx, cluster); err != nil {
		return Totals{}, err
	}
	w, err := claim(ctx, objects, cluster.Map().Cluster)
	if err != nil {
		return Totals{}, err
	}
	if err = copyKeys(cluster, w, watch); err == nil {
		err = w.finish(ctx)
	} else {
		// An upload that fails ends the scan, and is the real cause.
		err = cmp.Or(w.uploads.Wait(), err)
	}
	if err != nil {
		return Totals{}, fmt.Errorf("the backup in %s is unfinished: %w", objects, err)
	}
	return w.manifest.totals(), nil
}

func copyKeys(cluster *client.Client, w *writer, watch Watcher) error {
	const watchEvery = 256
	for item, err := range cluster.Scan(w.uploading, client.ScanOptions{Values: true}) {
		if err != nil {
			return err
		}
		if w.add(item); w.keys%watchEvery == 1 {
			watch(Copying, float64(view.SlotOf(item.Key))/view.Slots)
		}
	}
	return nil
}

// awaitCommits makes durable what the nodes have acknowledged so far, or else a
// crash during the scan could take it out of the backup. A session waits only for
// its own writes, so each node gets one that nobody can see: a new key that has
// long expired. The commit that holds it holds all that came before.
func awaitCommits(ctx context.Context, cluster *client.Client) error {
	session := cluster.NewSession(ctx)
	var failure error
	done := func(r *client.Result) {
		switch {
		case r.Err == nil, errors.Is(r.Err, client.ErrResultLost):
		case errors.Is(r.Err, client.ErrDiskFull), errors.Is(r.Err, client.ErrMemoryFull), errors.Is(r.Err, client.ErrStorage):
			// A node that can only be read is in the greatest need of a backup.
		default:
			failure = cmp.Or(failure, r.Err)
		}
	}
	nodes := cluster.Map().Nodes
	for i := range nodes {
		if n := &nodes[i]; n.View.Slots.Len() > 0 && !n.CommitsOff {
			session.SetUntil(unusedKeyIn(&n.View.Slots), nil, time.UnixMilli(1), done)
		}
	}
	err := session.Close()
	return cmp.Or(failure, err)
}

func unusedKeyIn(slots *view.SlotSet) []byte {
	for {
		if key := []byte("remuda-backup-" + rand.Text()); slots.Has(view.SlotOf(key)) {
			return key
		}
	}
}
