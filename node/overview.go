package node

import (
	"context"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
	"github.com/remudadb/remuda/node/internal/dashboard"
)

const (
	overviewPath = "/v1/dashboard"
	activityPath = "/v1/dashboard/node"

	// overviewLife is how long all viewers share one round of questions to the nodes.
	overviewLife = 750 * time.Millisecond
)

// activity is what one node gives to another's dashboard.
type activity struct {
	Report Report `json:"report"`
	dashboard.Activity
}

// overview is all that the dashboard shows.
type overview struct {
	ServedBy string `json:"served_by"`
	Status
	dashboard.Picture
}

// overviews makes one at a time, and only on request.
type overviews struct {
	mu      sync.Mutex
	made    time.Time
	latest  json.RawMessage
	painter dashboard.Painter
}

// recordThroughput is all that a node does for the dashboard while nobody watches.
func (n *run) recordThroughput() {
	for sleep(n.life, time.Until(time.Now().Truncate(time.Second).Add(time.Second))) {
		n.recorder.Count(time.Now(), n.server.Operations())
	}
}

func (n *run) activity(ctx context.Context) (int, any) { return http.StatusOK, n.ownActivity(ctx) }

func (n *run) ownActivity(ctx context.Context) activity {
	return activity{n.report(), n.recorder.Activity(time.Now(), func() (*view.Load, error) { return n.server.Load(ctx) })}
}

func (n *run) overview(context.Context) (int, any) {
	o := &n.overviews
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.made) < overviewLife {
		return http.StatusOK, o.latest
	}
	m := n.known.Load()
	if m == nil {
		return http.StatusServiceUnavailable, problem{errNotJoined.Error()}
	}
	// Others wait for this answer, so it does not end with the request that began it.
	var mu sync.Mutex
	heard := map[view.NodeID]dashboard.Activity{}
	reports := askForReports(n.life, m, reportTime, func(ctx context.Context, member *view.Node, report *Report) error {
		var answer activity
		if member.ID == n.self.ID {
			answer = n.ownActivity(ctx)
		} else if err := exchange(ctx, member, http.MethodGet, activityPath, nil, &answer); err != nil {
			return err
		}
		answer.Align(time.Now())
		mu.Lock()
		defer mu.Unlock()
		*report, heard[member.ID] = answer.Report, answer.Activity
		return nil
	})
	encoded, err := json.Marshal(overview{n.self.Name, summarize(m, reports), o.painter.Paint(time.Now(), m, heard)})
	if err != nil {
		return http.StatusInternalServerError, problem{err.Error()}
	}
	o.made, o.latest = time.Now(), encoded
	return http.StatusOK, o.latest
}
