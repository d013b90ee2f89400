package dataplane

import (
	"context"
	"errors"

	"github.com/remudadb/remuda/metaraft/view"
)

// Meta is what a server asks of the meta nodes.
type Meta interface {
	// Report keeps trying until the group has taken the report, or ctx ends. It
	// returns nil only after SetMap has had a map at least as new as the one that
	// resulted. A report for a migration that is gone is no error.
	Report(ctx context.Context, id view.MigrationID, report view.Report, reason string) error
	// ChangeLog is called only with a shared tier. It keeps trying as Report does,
	// and likewise returns nil only after SetMap has had the result.
	ChangeLog(ctx context.Context, change view.LogChange) error
	// Retire hands over the sessions' durable points. It has no effect unless the
	// node is leaving, and is at that view.
	Retire(ctx context.Context, viewNumber view.Number, points []byte) error
	// Points returns what a node gave to Retire, or nil if that is no longer
	// kept. It fails for another node that is an active member, and has left nothing.
	Points(ctx context.Context, node view.NodeID) ([]byte, error)
	// Refresh says that there may be a newer map. It does not block.
	Refresh()
}

var errNoMeta = errors.New("the node has no meta nodes")

type noMeta struct{}

func (noMeta) Report(context.Context, view.MigrationID, view.Report, string) error { return errNoMeta }
func (noMeta) ChangeLog(context.Context, view.LogChange) error                     { return errNoMeta }
func (noMeta) Retire(context.Context, view.Number, []byte) error                   { return errNoMeta }
func (noMeta) Points(context.Context, view.NodeID) ([]byte, error)                 { return nil, errNoMeta }
func (noMeta) Refresh()                                                            {}
