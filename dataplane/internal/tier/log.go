package tier

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/metaraft/view"
)

// The kinds of object that a log has.
const (
	Commits   frame.Series = "commit"
	Manifests frame.Series = "manifest"
	Parts     frame.Series = "checkpoint"
	Pages     frame.Series = "page"
)

// deletesAtOnce is how many objects are deleted side by side.
const deletesAtOnce = 8

// ErrMissing reports an object that the tier does not hold.
var ErrMissing = fmt.Errorf("%w: it is missing", frame.ErrDamaged)

// Log is the objects of one log. Its calls, but for TryRead, keep trying until
// the store answers or their context ends.
type Log struct {
	tier   *Tier
	prefix string
}

// Object is one of a series.
type Object struct {
	Series frame.Series
	Number uint64
	Size   int64
}

// Log returns the objects of a log.
func (t *Tier) Log(id view.LogID) Log { return Log{t, fmt.Sprintf("%04x/", id)} }

func (l Log) name(o Object) string { return l.prefix + o.Series.Name(o.Number) }

// Path returns what to call an object in a message.
func (l Log) Path(o Object) string { return l.tier.objects.String() + "/" + l.name(o) }

// Create makes an object out of chunks. No name is used twice, so finding other
// bytes there means that the log is no longer this node's: that is ErrSealed.
func (l Log) Create(ctx context.Context, o Object, chunks ...[]byte) error {
	err := l.tier.insist(ctx, func() error { return l.tier.objects.Create(ctx, l.name(o), chunks...) })
	if errors.Is(err, object.ErrExists) {
		return fmt.Errorf("%w: %s exists", ErrSealed, l.Path(o))
	}
	return err
}

// Read fills into from an object's offset on.
func (l Log) Read(ctx context.Context, o Object, offset int64, into []byte) error {
	return l.read(ctx, l.tier.insist, o, offset, into)
}

// TryRead is Read, but may fail with ErrUnavailable.
func (l Log) TryRead(ctx context.Context, o Object, offset int64, into []byte) error {
	return l.read(ctx, l.tier.try, o, offset, into)
}

func (l Log) read(ctx context.Context, run func(context.Context, func() error) error, o Object, offset int64, into []byte) error {
	var n int
	err := run(ctx, func() (err error) {
		n, err = l.tier.objects.Read(ctx, l.name(o), offset, into)
		return err
	})
	switch {
	case errors.Is(err, object.ErrNotFound):
		return fmt.Errorf("%s %w", l.Path(o), ErrMissing)
	case err == nil && n < len(into):
		return frame.Damaged(l.Path(o), "it is cut short")
	}
	return err
}

// List returns the objects of a series, in order.
func (l Log) List(ctx context.Context, series frame.Series) (objects []Object, err error) {
	prefix := l.prefix + string(series) + "-"
	found, err := l.tier.list(ctx, prefix)
	for _, info := range found {
		if number, err := strconv.ParseUint(strings.TrimPrefix(info.Name, prefix), 16, 64); err == nil {
			objects = append(objects, Object{series, number, info.Size})
		}
	}
	return objects, err
}

func (t *Tier) list(ctx context.Context, prefix string) (found []object.Info, err error) {
	err = t.insist(ctx, func() (err error) {
		found, err = t.objects.List(ctx, prefix)
		return err
	})
	return found, err
}

// Delete removes objects.
func (l Log) Delete(ctx context.Context, objects ...Object) error {
	var deletes errgroup.Group
	deletes.SetLimit(deletesAtOnce)
	for _, o := range objects {
		deletes.Go(func() error {
			return l.tier.insist(ctx, func() error { return l.tier.objects.Delete(ctx, l.name(o)) })
		})
	}
	return deletes.Wait()
}
