package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
)

var (
	// ErrNotEmpty refuses a restore that could replace keys unasked.
	ErrNotEmpty = errors.New("the cluster already holds keys")
	// ErrPartlyRestored marks a failure that came after the first write.
	ErrPartlyRestored = errors.New("the restore is incomplete")
)

// Restore writes the backup in objects to the cluster, and returns once that is
// durable. It writes nothing unless the whole backup is sound. It only sets keys,
// so running it again is harmless.
func Restore(ctx context.Context, cluster *client.Client, objects object.Store, overwrite bool, watch Watcher) (Totals, error) {
	m, err := readManifest(ctx, objects)
	if err != nil {
		return Totals{}, err
	}
	mayWrite := func() error {
		if overwrite {
			return nil
		}
		return checkEmpty(ctx, cluster)
	}
	// Verifying takes long: refuse before it if possible, and look again after.
	if err := mayWrite(); err != nil {
		return Totals{}, err
	}
	if err := m.verify(ctx, objects, watch); err != nil {
		return Totals{}, err
	}
	if err := mayWrite(); err != nil {
		return Totals{}, err
	}
	session := cluster.NewSession(ctx)
	totals, err := m.load(ctx, objects, session, watch)
	if err = cmp.Or(err, session.Close()); err != nil {
		return Totals{}, fmt.Errorf("%w: %w", ErrPartlyRestored, err)
	}
	return totals, nil
}

// checkEmpty scans, because the nodes' counts include expired keys.
func checkEmpty(ctx context.Context, cluster *client.Client) error {
	for _, err := range cluster.Scan(ctx, client.ScanOptions{}) {
		return cmp.Or(err, ErrNotEmpty)
	}
	return nil
}

func (m *manifest) verify(ctx context.Context, objects object.Store, watch Watcher) error {
	return m.eachPart(ctx, objects, func(index int, _ []byte) error {
		watch(Verifying, float64(index+1)/float64(len(m.Parts)))
		return nil
	})
}

// load reads and checks the parts a second time, since memory can't hold them.
func (m *manifest) load(ctx context.Context, objects object.Store, session *client.Session, watch Watcher) (Totals, error) {
	totals := m.totals()
	var failure error
	done := func(r *client.Result) {
		if r.Err != nil && failure == nil && !errors.Is(r.Err, client.ErrResultLost) {
			failure = fmt.Errorf("key %.80q: %w", r.Key, r.Err)
		}
	}
	err := m.eachPart(ctx, objects, func(index int, body []byte) error {
		now := time.Now()
		err := eachRecord(m.Parts[index].Name, body, func(item client.Item) {
			switch {
			case !item.Deadline.IsZero() && !item.Deadline.After(now):
				totals.Keys--
				totals.Expired++
			case failure != nil:
			case item.IsHash:
				session.HashReplaceUntil(item.Key, item.Fields, item.Deadline, done)
			default:
				session.SetUntil(item.Key, item.Value, item.Deadline, done)
			}
		})
		watch(Restoring, float64(index+1)/float64(len(m.Parts)))
		return cmp.Or(err, failure)
	})
	if err == nil {
		err = session.Sync()
	}
	return totals, cmp.Or(ctx.Err(), failure, err)
}
