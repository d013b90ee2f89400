package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// format is the version of the manifest's fields and of the parts' records.
	format = 1
	// maxManifest is room for about three million parts.
	maxManifest = 256 << 20
)

// id tells one backup's objects from another's.
type id uint64

// manifest lists all that a backup consists of.
type manifest struct {
	Format  int            `json:"format"`
	ID      id             `json:"id,string"`
	Cluster view.ClusterID `json:"cluster"`
	Started time.Time      `json:"started"`
	Ended   time.Time      `json:"ended"`
	Parts   []part         `json:"parts"`
}

func (m *manifest) totals() (t Totals) {
	for _, p := range m.Parts {
		t.Keys += int64(p.Keys)
		t.Bytes += int64(p.Size)
	}
	return t
}

func (m *manifest) create(ctx context.Context, objects object.Store) error {
	body, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if frame.HeaderSize+len(body) > maxManifest {
		return fmt.Errorf("%d parts are more than a manifest can list", len(m.Parts))
	}
	sealed := frame.Seal(append(make([]byte, frame.HeaderSize), body...), frame.Header{Kind: frame.BackupManifest, Number: uint64(m.ID)})
	return objects.Create(ctx, manifestName, sealed)
}

func readManifest(ctx context.Context, objects object.Store) (*manifest, error) {
	data, err := object.ReadAll(ctx, objects, manifestName, maxManifest)
	if errors.Is(err, object.ErrNotFound) {
		return nil, explainNoManifest(ctx, objects)
	} else if err != nil {
		return nil, err
	}
	path := pathOf(objects, manifestName)
	header, body, err := frame.Open(path, data)
	if err != nil {
		return nil, err
	}
	if header.Kind != frame.BackupManifest {
		return nil, fmt.Errorf("%s is not that of a backup", path)
	}
	// A field that does not parse leaves the others set, and a newer format explains it.
	m := new(manifest)
	err = json.Unmarshal(body, m)
	if m.Format > format {
		return nil, fmt.Errorf("%s has backup format %d, and this release reads format %d: use a newer release", path, m.Format, format)
	} else if err != nil || m.Format != format {
		return nil, frame.Damaged(path, "its fields are malformed")
	}
	for _, p := range m.Parts {
		if p.Size < frame.HeaderSize || p.Size > maxPart {
			return nil, frame.Damaged(path, "it gives %s a size of %d bytes", p.Name, p.Size)
		}
	}
	return m, nil
}

func explainNoManifest(ctx context.Context, objects object.Store) error {
	switch unfinished, err := begun(ctx, objects); {
	case err != nil:
		return err
	case unfinished:
		return fmt.Errorf("the backup in %s is unfinished: its %s is missing", objects, manifestName)
	}
	return fmt.Errorf("there is no backup in %s", objects)
}
