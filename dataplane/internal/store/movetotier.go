package store

import (
	"errors"
	"io/fs"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// moveToTier uploads a store that the directory holds, and leaves only its log
// there, as a cache. The manifest goes up last, and is deleted first.
func (s *Store) moveToTier(log tier.Log) error {
	local, dir := s.localShelf(), s.config.Dir
	manifest, err := local.ReadManifest()
	if err == nil {
		if err = s.uploadStore(log, manifest); err == nil {
			failpoint.Hit("tier-store-uploaded")
			err = errors.Join(dir.Remove(checkpoint.ManifestName), dir.Sync())
		}
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil {
		return err
	}
	s.spendBallast()
	return errors.Join(journal.Remove(dir), local.RemoveOthers(nil))
}

func (s *Store) uploadStore(log tier.Log, manifest *checkpoint.Manifest) error {
	shelf, err := checkpoint.OpenShared(s.ctx, log, s.pool, 0)
	if err != nil {
		return err
	}
	if _, err := shelf.ReadManifest(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	local := &recovery{Store: s}
	if err := local.openLocal(); err != nil {
		return err
	}
	// Each attempt uploads the same bytes, so those that are there already are no obstacle.
	commits, err := journal.OpenShared(s.ctx, log, s.pool, 0)
	if err == nil {
		err = s.journal.Replay(min(manifest.Parts.Redo(), manifest.State.Commit+1), func(c *journal.Commit) error {
			defer c.Release(s.pool)
			return commits.Copy(c)
		})
	}
	err, s.journal = errors.Join(err, s.journal.Close()), nil
	for _, part := range manifest.Parts {
		if err == nil && part.File != 0 {
			err = s.copyPart(part, shelf)
		}
	}
	if err == nil {
		err = hlog.Upload(s.ctx, log, s.config.Dir, s.limits.Geometry, s.pool, local.manifest.State.Log)
	}
	if err != nil {
		return err
	}
	return shelf.WriteManifest(manifest)
}

func (s *Store) copyPart(part checkpoint.Part, to checkpoint.Shelf) error {
	copied, err := to.CreatePart(part.File)
	if err != nil {
		return err
	}
	return copied.Finish(s.localShelf().ReadPart(part, func(items []byte) error {
		return copied.Write(append(s.pool.Get(frame.HeaderSize + len(items))[:frame.HeaderSize], items...))
	}))
}
