package node

import (
	"net/http"
	"net/http/pprof"

	"github.com/remudadb/remuda/node/internal/dashboard"
)

// routeMonitoring adds the routes that docs/monitoring.md describes.
func (n *run) routeMonitoring(routes *http.ServeMux) {
	routes.Handle("GET /healthz", probe(n.unhealthy))
	routes.Handle("GET /readyz", probe(n.unready))
	routes.Handle("GET /metrics", n.metricsHandler())

	routes.HandleFunc("GET /{$}", dashboard.ServeFile)
	routes.HandleFunc("GET /assets/{file}", dashboard.ServeFile)
	routes.Handle("GET "+overviewPath, n.endpoint(n.overview))
	routes.Handle("GET "+activityPath, n.endpoint(n.activity))

	// These extend the write deadline by the seconds that are asked for. The
	// command line is left out, as it may hold a secret.
	routes.HandleFunc("GET /debug/pprof/", pprof.Index)
	routes.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	routes.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
}
