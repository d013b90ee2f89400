package dataplane

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/migrate"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// ErrSealed ends a server whose log another node has sealed. It can never commit again.
var ErrSealed = tier.ErrSealed

// ErrUnfit is the failure of OpenTier that trying again won't mend.
var ErrUnfit = object.ErrUnfit

// Tier is a shared tier that has proved fit.
type Tier struct {
	objects object.Store
	id      view.TierID
	inS3    bool
}

// OpenTier connects to the store at a URL, proves that it honours
// create-if-absent, and reads its id. A new store is given one.
func OpenTier(ctx context.Context, url string) (*Tier, error) {
	objects, err := object.Open(ctx, url)
	if err != nil {
		return nil, err
	}
	if err := object.Prove(ctx, objects); err != nil {
		return nil, err
	}
	id, err := tier.Identify(ctx, objects)
	if err != nil {
		return nil, err
	}
	return &Tier{objects: objects, id: id, inS3: object.IsS3(url)}, nil
}

// ID tells the store from others.
func (t *Tier) ID() view.TierID { return t.id }

// DefaultCommitInterval returns the time between commits that suits the shared
// tier at a URL, or none if that is empty.
func DefaultCommitInterval(url string) time.Duration {
	if object.IsS3(url) {
		return time.Second
	}
	return 100 * time.Millisecond
}

// RenewLease notes that the meta leader has granted a renewal which was asked
// for at the given time. It may be called before Open.
func (s *Server) RenewLease(asked time.Time) { s.lease.Renew(asked) }

// YieldDisk shrinks the tier's cache, if a write beside it has failed for lack of space.
func (s *Server) YieldDisk(failure error) {
	_ = s.useStore(context.Background(), func(st *store.Store, _ context.Context) error {
		st.YieldDisk(failure)
		return nil
	}) // Without a store there is no cache.
}

// share puts a store's settings in the shared tier, if there is one.
func (s *Server) share(config StoreConfig, settings *store.Config) (*migrate.Sharing, error) {
	if config.Tier == nil {
		return nil, nil
	}
	s.tier = tier.New(object.Sub(config.Tier.objects, string(config.Cluster)), settings.Warn)
	settings.Limits = store.SharedLimits(settings.Budget.Total())
	settings.Sharing = &store.Sharing{Tier: s.tier, Lease: &s.lease, Disk: config.Disk, Exists: config.Exists}
	sharing := &migrate.Sharing{Tier: s.tier}
	for i := range sharing.Scratch {
		path := filepath.Join(config.Dir, "scratch", strconv.Itoa(i))
		err := os.RemoveAll(path)
		if err == nil {
			sharing.Scratch[i], err = vfs.OS(path)
		}
		if err != nil {
			return nil, err
		}
	}
	return sharing, nil
}

func (s *Server) tierStats(bytes int64) *TierStats {
	c := s.tier.Counts()
	return &TierStats{c.Puts, c.Gets, c.Lists, c.Deletes, c.Failures, c.BytesOut, c.BytesIn, bytes, s.lease.Left(time.Now()) > 0}
}
