package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// RecoverOptions steers [RecoverMeta].
type RecoverOptions struct {
	// Force goes on without data nodes that can't be asked for their maps.
	Force bool `json:"force"`
	// Addresses are client addresses of nodes that may have moved or joined
	// without the survivor's knowing.
	Addresses []string `json:"addresses"`
}

// Recovered is the outcome of a recovery.
type Recovered struct {
	// Survivor is the name of the only meta node now.
	Survivor string `json:"survivor"`
	// MapVersion is that of the newest map found.
	MapVersion uint64 `json:"map_version"`
	// Unasked names the data nodes that were passed over by force.
	Unasked []string `json:"unasked"`
}

// RemoveMeta takes the named meta node out of the cluster of m.
func RemoveMeta(ctx context.Context, m *view.Map, name string) error {
	ctx, cancel := context.WithTimeout(ctx, groupChangeTime)
	defer cancel()
	status := Survey(ctx, m)
	if err := status.Denial(); err != nil {
		return err
	}
	reports := status.Nodes
	// The node itself stops when it is removed, perhaps before it has answered.
	i := slices.IndexFunc(reports, func(r Report) bool { return r.State == dataplane.Serving && (r.Name != name || r.Role == view.Data) })
	if i < 0 {
		return fmt.Errorf("no node other than %s serves: see remuda status", name)
	}
	return exchange(ctx, &m.Nodes[i], http.MethodPost, removeMetaPath, removeBody{name}, &removeBody{})
}

// RecoverMeta makes a meta node that has outlived its quorum the only one. It
// asks those of m in turn, and only the one with the most to go on agrees.
func RecoverMeta(ctx context.Context, m *view.Map, options RecoverOptions) (done Recovered, err error) {
	ctx, cancel := context.WithTimeout(ctx, groupChangeTime)
	defer cancel()
	status := Survey(ctx, m)
	if err := status.Denial(); err != nil {
		return done, err
	}
	var refusals []error
	for i, report := range status.Nodes {
		if report.Role != view.Meta || report.State == Unreachable {
			continue
		}
		if err = exchange(ctx, &m.Nodes[i], http.MethodPost, recoverMetaPath, options, &done); err == nil {
			return done, nil
		}
		if !slices.ContainsFunc(refusals, func(earlier error) bool { return earlier.Error() == err.Error() }) {
			refusals = append(refusals, err)
		}
	}
	if len(refusals) == 0 {
		return done, errors.New("no meta node answers: start one that has its --dir, and name it first in --addr")
	}
	return done, errors.Join(refusals...)
}
