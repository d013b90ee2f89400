package dataplane

import (
	"context"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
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
	return &Tier{objects: objects, id: id}, nil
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
