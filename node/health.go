package node

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/remudadb/remuda/dataplane"
	"github.com/remudadb/remuda/metaraft/view"
)

// probe answers 200, or 503 with the check's objection. Anybody may ask, so that
// never quotes a node's trouble, which can name files and buckets.
func probe(check func() (objection string)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("Cache-Control", "no-store")
		objection := check()
		if objection != "" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprintln(w, cmp.Or(objection, "ok"))
	}
}

// unhealthy passes a node that recovers, or waits for others: a restart would not help it.
func (n *run) unhealthy() string {
	switch {
	case n.lifetime.Err() != nil:
		return "stopping"
	case n.report().State == dataplane.Failed:
		return "failed"
	}
	return ""
}

func (n *run) unready() string {
	report := n.report()
	switch {
	case n.life.Err() != nil:
		return "stopping"
	case report.Standing.Gone():
		return string(report.Standing)
	case report.State == dataplane.Recovering:
		return fmt.Sprintf("recovering: %d%%", int(100*report.Recovered))
	case report.State != dataplane.Serving:
		return string(report.State)
	case report.Unleased():
		return "no lease: neither the meta leader nor the shared tier answers"
	case report.Role == view.Meta && !n.group.Load().Stats().HasLeader:
		return "no leader among the meta nodes"
	}
	return ""
}
