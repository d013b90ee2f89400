package metaraft

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// serve answers clients until the group is closed.
func (g *Group) serve(config Config) {
	routes := http.NewServeMux()
	g.runPlans(routes, config)
	g.runBalancing(routes)
	g.runTier(routes)
	routes.Handle("POST "+registerPath, handler(g.register))
	routes.Handle("POST "+removePath, handler(g.remove))
	routes.Handle("POST "+mapPath, handler(g.readMap))
	routes.Handle("POST "+watchPath, handler(g.watch))
	front := http.NewServeMux()
	front.Handle("POST "+greetPath, handler(g.answerGreeting))
	front.Handle("POST /", g.onLeader(routes))
	g.server = &http.Server{
		Handler:           front,
		IdleTimeout:       2 * idleTime,
		ReadHeaderTimeout: answerTime,
		ReadTimeout:       watchTime + answerTime,
		WriteTimeout:      watchTime + answerTime,
		MaxHeaderBytes:    4 << 10,
		ErrorLog:          log.New(config.Logger, "", 0),
	}
	go func() {
		if err := g.server.Serve(config.Requests); !errors.Is(err, http.ErrServerClosed) {
			g.fail(fmt.Errorf("serve meta requests: %w", err))
		}
	}()
}

func handler[Request, Answer any](respond func(context.Context, Request) (Answer, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request Request
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes))
		// To drop a field of a newer client would change what it asks for.
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			http.Error(w, "unreadable request: "+err.Error(), http.StatusBadRequest)
			return
		}
		answer, err := respond(r.Context(), request)
		var refusal *RefusedError
		switch {
		case err == nil:
			_ = json.NewEncoder(w).Encode(answer) // A client that misses it asks again.
		case errors.As(err, &refusal) && refusal.NotMember:
			http.Error(w, err.Error(), http.StatusGone)
		case isRefusal(err):
			http.Error(w, err.Error(), http.StatusConflict)
		default:
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	}
}

// watch runs on the leader, which is the first to know of a commit. One that has
// been deposed unawares still holds only what is committed.
func (g *Group) watch(ctx context.Context, request watchRequest) (*view.Map, error) {
	timeout := time.NewTimer(watchTime)
	defer timeout.Stop()
	for {
		current, changed := g.machine.current()
		if request.Cluster != current.Cluster {
			return nil, &RefusedError{Reason: fmt.Sprintf("this is cluster %q, not %.64q", current.Cluster, request.Cluster)}
		}
		if current.Version > request.After {
			return current.Map(), nil
		}
		select {
		case <-changed:
		case <-timeout.C:
			return nil, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
