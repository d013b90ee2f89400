package node

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// The HTTP API, which docs/http-api.md describes.
const (
	nodePath       = "/v1/node"
	statusPath     = "/v1/status"
	checkpointPath = "/v1/checkpoint"
	compactPath    = "/v1/compact"

	// expectHeader names the node that a request is meant for, since an address
	// in a map may have passed to another.
	expectHeader = "Remuda-Node"

	maxHTTPConnections = 128
	maxHeaderBytes     = 8 << 10
	// transferTime bounds the reading of a request, and the writing of an answer.
	transferTime = 10 * time.Second
	// maintenanceTime bounds a checkpoint or a compaction that was asked for.
	maintenanceTime = 6 * time.Hour
)

var errNotJoined = errors.New("the node has not joined a cluster yet")

// problem is the body of an answer other than 200.
type problem struct {
	Error string `json:"error"`
}

func (n *run) newHTTPServer() *http.Server {
	routes := http.NewServeMux()
	routes.Handle("GET "+nodePath, n.endpoint(func(context.Context) (int, any) { return http.StatusOK, n.report() }))
	routes.Handle("GET "+statusPath, n.endpoint(n.status))
	routes.Handle("POST "+checkpointPath, n.endpoint(n.maintenance(n.server.Checkpoint)))
	routes.Handle("POST "+compactPath, n.endpoint(n.maintenance(n.server.Compact)))
	n.routePlans(routes)
	n.routeFailover(routes)
	n.routeMeta(routes)
	n.routeMonitoring(routes)
	return &http.Server{
		Handler:        routes, // guardHTTP goes before it.
		BaseContext:    func(net.Listener) context.Context { return n.life },
		ReadTimeout:    transferTime,
		WriteTimeout:   transferTime,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       log.New(n.logger, "", 0),
	}
}

// stopHTTP gives the handlers, whose contexts have ended, a moment to say so.
func (n *run) stopHTTP() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if n.http.Shutdown(ctx) != nil {
		n.http.Close()
	}
}

func (n *run) endpoint(respond func(context.Context) (code int, body any)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var code int
		var body any
		if want := r.Header.Get(expectHeader); want != "" && view.NodeID(want) != n.self.ID {
			code, body = http.StatusMisdirectedRequest, problem{"another node, " + n.self.Name + ", has this address now"}
		} else {
			code, body = respond(r.Context())
		}
		// If either fails the client has gone, and there is nobody to tell.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(transferTime))
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(code)
		_ = json.NewEncoder(w).Encode(body)
	}
}

func (n *run) status(ctx context.Context) (int, any) {
	m := n.known.Load()
	if m == nil {
		return http.StatusServiceUnavailable, problem{errNotJoined.Error()}
	}
	return http.StatusOK, Survey(ctx, m)
}
