package backup

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/dataplane/client"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/metaraft/view"
)

// writer packs items into parts, and uploads each while the next is filled.
type writer struct {
	objects  object.Store
	manifest manifest
	uploads  *errgroup.Group
	// uploading ends with the first upload that fails.
	uploading context.Context
	spare     chan []byte

	filling []byte
	keys    int
	scratch []byte
}

// claim takes a place that holds nothing of any backup. Of rivals, one gets it.
func claim(ctx context.Context, objects object.Store, cluster view.ClusterID) (*writer, error) {
	if finished, err := holds(ctx, objects, manifestName); err != nil {
		return nil, err
	} else if finished {
		return nil, fmt.Errorf("%s already holds a backup: choose another place", objects)
	}
	taken, err := begun(ctx, objects)
	m := manifest{Format: format, ID: id(rand.Uint64()), Cluster: cluster, Started: time.Now().UTC()}
	if err == nil && !taken {
		header := frame.Header{Kind: frame.BackupClaim, Number: uint64(m.ID)}
		err = objects.Create(ctx, claimName, frame.Seal(make([]byte, frame.HeaderSize), header))
	}
	if taken || errors.Is(err, object.ErrExists) {
		return nil, fmt.Errorf("%s holds a backup that is under way, or the remains of one: choose another place, or delete them", objects)
	} else if err != nil {
		return nil, err
	}
	w := &writer{objects: objects, manifest: m, spare: make(chan []byte, transfers+1)}
	w.uploads, w.uploading = errgroup.WithContext(ctx)
	w.uploads.SetLimit(transfers)
	w.filling = w.buffer()
	return w, nil
}

func (w *writer) buffer() []byte {
	select {
	case b := <-w.spare:
		return b[:frame.HeaderSize]
	default:
		return make([]byte, frame.HeaderSize, partSize)
	}
}

func (w *writer) add(item client.Item) {
	r := recordOf(item, &w.scratch)
	if len(w.filling)+maxRecordOverhead+len(r.key)+len(r.value) > partSize {
		w.upload()
	}
	w.filling = r.append(w.filling)
	w.keys++
}

func (w *writer) upload() {
	if w.keys == 0 {
		return
	}
	data := w.filling
	name := w.manifest.addPart(data, w.keys)
	w.uploads.Go(func() error {
		err := w.objects.Create(w.uploading, name, data)
		w.spare <- data // never blocks: there is room for every buffer
		return err
	})
	w.filling, w.keys = w.buffer(), 0
}

// finish creates the manifest, once every part is durable.
func (w *writer) finish(ctx context.Context) error {
	w.upload()
	if err := w.uploads.Wait(); err != nil {
		return err
	}
	w.manifest.Ended = time.Now().UTC()
	return w.manifest.create(ctx, w.objects)
}
