package store

import (
	"context"
	"errors"
	"io/fs"

	"github.com/remudadb/remuda/dataplane/internal/checkpoint"
	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// openShared finds the last commit in the shared tier, and claims the log.
func (r *recovery) openShared() (err error) {
	s, log := r.Store, r.shared.Tier.Log(r.config.Log)
	if err := s.moveToTier(log); err != nil {
		return err
	}
	s.pages, err = hlog.OpenShared(s.ctx, s.shared.Tier, s.limits.Geometry, s.pool, s.config.Dir, s.shared.Disk)
	for err == nil {
		var sealed bool
		if sealed, err = r.readShared(log); sealed {
			return tier.ErrSealed
		}
		if errors.Is(err, fs.ErrNotExist) {
			err = r.createShared(log)
		}
		if err != nil {
			break
		}
		// The commit in the way is a seal, or else one that the last run had under way.
		if err = r.claim(); !errors.Is(err, tier.ErrSealed) {
			break
		}
		err = nil
	}
	return err
}

// readShared reads a log's manifest, and brings its state up to the last commit.
// It fails with fs.ErrNotExist if there is neither.
func (r *recovery) readShared(log tier.Log) (sealed bool, err error) {
	commits, err := journal.OpenShared(r.ctx, log, r.pool, r.readAhead())
	if err != nil {
		return false, err
	}
	shelf, err := checkpoint.OpenShared(r.ctx, log, r.pool, r.readAhead())
	if err == nil {
		r.journal, r.shelf = commits, shelf
		r.manifest, err = shelf.ReadManifest()
	}
	if errors.Is(err, fs.ErrNotExist) && commits.Size() > 0 {
		err = errNoManifest(log)
	}
	if err != nil {
		return commits.Sealed(), err
	}
	if last := r.manifest.State.Commit; commits.Last() < last && r.manifest.Parts.Redo() <= last {
		err = frame.Damaged(log.Path(tier.Object{Series: tier.Commits, Number: uint64(last)}), "it is missing")
	} else {
		err = commits.Replay(last+1, r.applyCommit)
	}
	return commits.Sealed(), err
}

func errNoManifest(log tier.Log) error {
	return frame.Damaged(log.Path(tier.Object{Series: tier.Manifests}), "the log has no manifest")
}

func (r *recovery) createShared(log tier.Log) error {
	if r.shared.Exists {
		return errNoManifest(log)
	}
	r.manifest = checkpoint.NewManifest(r.identity())
	// A commit needs an incarnation. This one's id is no clock's, so that any attempt writes the same bytes.
	r.manifest.State.Restart(1, 0)
	return r.shelf.WriteManifest(r.manifest)
}

// claim makes an empty commit before anything else is written. It fences off the
// last run, and reserves the addresses and the part numbers that that may have used.
// It grants no lease: the last run may have made the very same commit, long ago.
func (r *recovery) claim() (err error) {
	if r.manifest.Identity != r.identity() {
		return errors.New("the log in the shared tier belongs to another node or cluster")
	}
	state := &r.manifest.State
	cut := &checkpoint.Cut{Commit: state.Commit + 1, Clock: state.Clock, Log: state.Log, Opened: state.Incarnations[len(state.Incarnations)-1].Opened}
	if cut.Log.End, err = r.pages.Resume(state.Log.End); err == nil {
		err = r.append(cut, nil)
	}
	if err == nil {
		state.Apply(cut)
		// No run begins this many parts for each of its commits.
		r.checkpoints.lastFile = uint64(cut.Commit) << 16
		failpoint.Hit("tier-claimed")
	}
	return err
}

// sealedOr returns tier.ErrSealed in place of damage to a log that has been sealed.
// Its heirs delete what they have adopted, perhaps under a recovery that was slow.
func (s *Store) sealedOr(failure error) error {
	if s.shared != nil && errors.Is(failure, frame.ErrDamaged) {
		// Not the store's context, which the failure may have ended. The tier has just answered.
		ctx, cancel := context.WithTimeout(context.Background(), closeTime)
		defer cancel()
		if commits, err := journal.OpenShared(ctx, s.shared.Tier.Log(s.config.Log), s.pool, 0); err == nil && commits.Sealed() {
			return tier.ErrSealed
		}
	}
	return failure
}
