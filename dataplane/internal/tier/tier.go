// Package tier is the shared tier as a data node uses it: each log's numbered,
// immutable objects, calls that outlast an outage, and the node's lease.
package tier

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

var (
	// ErrSealed reports a log that takes no more commits.
	ErrSealed = errors.New("its log in the shared tier is sealed, so it has been failed over or retired")
	// ErrUnavailable reports a call that may work later.
	ErrUnavailable = errors.New("the shared tier is unavailable")
)

const (
	// retryPause follows a call that has used up the object store's own attempts.
	retryPause = 100 * time.Millisecond
	// maxProbes is how many reads may wait for a tier that is known to be down.
	maxProbes = 4
)

// Tier is one cluster's part of an object store.
type Tier struct {
	objects object.Store
	warn    func(error)
	// trouble is the error of the call that ended last, if it had one.
	trouble atomic.Pointer[error]
	probes  atomic.Int32
}

// New returns the tier in objects. warn hears when an outage begins.
func New(objects object.Store, warn func(error)) *Tier { return &Tier{objects: objects, warn: warn} }

// Trouble returns why the tier seems to be down, or nil.
func (t *Tier) Trouble() error {
	if err := t.trouble.Load(); err != nil {
		return *err
	}
	return nil
}

// Counts returns the requests made so far.
func (t *Tier) Counts() object.Counts { return object.Counted(t.objects) }

// note records how a call ended, and turns a lack of an answer into ErrUnavailable.
func (t *Tier) note(ctx context.Context, err error) error {
	switch {
	case err == nil || errors.Is(err, object.ErrExists) || errors.Is(err, object.ErrNotFound):
		t.trouble.Store(nil)
		return err
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	// The cause is not wrapped: a full shared directory is not a full local disk.
	err = fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
	if t.trouble.Swap(&err) == nil {
		t.warn(err)
	}
	return err
}

// insist repeats a call until the store answers, or ctx ends. So no write is
// left in doubt while its node runs.
func (t *Tier) insist(ctx context.Context, call func() error) error {
	for {
		if err := t.note(ctx, call()); !errors.Is(err, ErrUnavailable) {
			return err
		}
		if err := wake.Sleep(ctx, retryPause); err != nil {
			return err
		}
	}
}

// try makes a call once. In an outage most fail at once, so that their
// goroutines are free for what the local disk can serve.
func (t *Tier) try(ctx context.Context, call func() error) error {
	if err := t.Trouble(); err != nil {
		defer t.probes.Add(-1)
		if t.probes.Add(1) > maxProbes {
			return err
		}
	}
	return t.note(ctx, call())
}
