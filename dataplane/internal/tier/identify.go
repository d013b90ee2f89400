package tier

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/tier/object"
	"github.com/remudadb/remuda/metaraft/view"
)

const idName = "tier"

// Identify returns a store's id. The first caller gives it one.
func Identify(ctx context.Context, objects object.Store) (view.TierID, error) {
	const limit = 1 << 10
	b, err := object.ReadAll(ctx, objects, idName, limit)
	if errors.Is(err, object.ErrNotFound) {
		b = frame.Seal(append(make([]byte, frame.HeaderSize), rand.Text()...), frame.Header{Kind: frame.TierID})
		if err = objects.Create(ctx, idName, b); errors.Is(err, object.ErrExists) {
			b, err = object.ReadAll(ctx, objects, idName, limit)
		}
	}
	if err != nil {
		return "", err
	}
	_, id, err := frame.OpenAs(objects.String()+"/"+idName, b, frame.TierID)
	return view.TierID(id), err
}
