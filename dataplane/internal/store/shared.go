package store

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/metaraft/view"
)

// Sharing puts a store in the shared tier. Its directory is then only a cache.
type Sharing struct {
	Tier *tier.Tier
	// Lease gates all operations. Each commit renews it.
	Lease *tier.Lease
	// Disk bounds the cache.
	Disk int64
	// Exists says that the store was created before, so one that is missing is lost.
	Exists bool
}

// closeTime is how long a store that is to close waits for a tier that is down.
const closeTime = 5 * time.Second

// sharing is the state of a store in the shared tier.
type sharing struct {
	Sharing
	// migrated is when entries last came or went, in Unix milliseconds.
	migrated atomic.Int64
}

// leased reports whether operations may begin. One that began in time may end
// later: it takes effect before any that the next owner could have run since.
func (s *Store) leased() bool { return s.shared == nil || s.shared.Lease.Left(time.Now()) > 0 }

// runLease commits for the lease's sake, when the meta nodes don't renew it.
func (s *Store) runLease() {
	for s.pause(s.limits.Tick, nil) {
		if s.shared.Lease.Left(time.Now()) < view.LeaseTime/2 && s.ownership.Load().Slots.Len() > 0 {
			// It fails only as the store stops.
			_ = s.coverAll(s.ctx)
		}
	}
}

// LosePatience has the store stop, soon, if the tier is down. All calls then
// return, which Close needs. What was not durable is lost, as in a crash.
func (s *Store) LosePatience() {
	if s.shared == nil {
		return
	}
	go func() {
		for wait := closeTime; s.pause(wait, nil); wait = s.limits.Tick {
			if err := s.shared.Tier.Trouble(); err != nil {
				s.cancel(err)
			}
		}
	}()
}

// readAhead is how many bytes each reader of the tier asks for before it needs them.
func (s *Store) readAhead() int64 { return min(s.limits.Buffers/8, 16*mib) }

// Begin returns where the store's own need of its log begins, as of the durable commit.
func (s *Store) Begin() view.Offset { return hlog.Address(s.commits.begin.Load()).Offset() }

// Reach returns the offset below which the store's log is all in the tier.
func (s *Store) Reach() view.Offset { return s.log.Extent().End.Offset() }

// Uncache drops from the local disk what is neither in the store's own log nor in one of some extents.
func (s *Store) Uncache(foreign []hlog.Extent) {
	own := hlog.Extent{Begin: s.log.Extent().Begin, End: hlog.At(s.config.Log, view.EndOfLog)}
	s.pages.KeepCached(func(e hlog.Extent) bool { return e.Overlaps(own) || slices.ContainsFunc(foreign, e.Overlaps) })
}

// YieldDisk has the cache, if there is one, make room for a write that has found the disk full.
func (s *Store) YieldDisk(failure error) {
	if s.shared != nil && isFull(failure) {
		s.pages.YieldDisk()
	}
}

// calmTicks is how many ticks must pass after a migration before compaction
// resumes. The next step of its plan would have the same pages read again.
const calmTicks = 20

func (s *Store) noteMigration() {
	if s.shared != nil {
		s.shared.migrated.Store(time.Now().UnixMilli())
	}
}

// Calm reports whether no entries have come or gone lately.
func (s *Store) Calm() bool {
	return s.shared == nil || time.Since(time.UnixMilli(s.shared.migrated.Load())) > calmTicks*s.limits.Tick
}
