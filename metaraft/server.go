package metaraft

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// serve answers clients on listener until the group is closed.
func (g *Group) serve(listener net.Listener, logger zerolog.Logger) {
	routes := http.NewServeMux()
	routes.Handle("POST "+commandPath, handler(g.command))
	routes.Handle("POST "+watchPath, handler(g.watch))
	g.server = &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: answerTime,
		ReadTimeout:       watchTime + answerTime,
		WriteTimeout:      watchTime + answerTime,
		MaxHeaderBytes:    4 << 10,
		ErrorLog:          log.New(logger, "", 0),
	}
	go func() {
		if err := g.server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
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
		switch {
		case err == nil:
			_ = json.NewEncoder(w).Encode(answer) // A client that misses it asks again.
		case isRefusal(err):
			http.Error(w, err.Error(), http.StatusConflict)
		default:
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	}
}

func (g *Group) command(_ context.Context, command state.Command) (*Admission, error) {
	if err := g.propose(command); err != nil {
		return nil, err
	}
	current, _ := g.machine.current()
	admission := &Admission{Seed: current.Seed, Map: current.Map(), Logs: map[view.NodeID]view.LogID{}}
	for i := range current.Members {
		admission.Logs[current.Members[i].ID] = current.Members[i].Log
	}
	return admission, nil
}

// watch reads this member's own state. That may lag, but holds only what is
// committed, and a watcher never goes back to an older version.
func (g *Group) watch(ctx context.Context, request watchRequest) (*view.Map, error) {
	timeout := time.NewTimer(watchTime)
	defer timeout.Stop()
	for {
		current, changed := g.machine.current()
		if request.Cluster != current.Cluster {
			return nil, &RefusedError{fmt.Sprintf("this is cluster %q, not %.64q", current.Cluster, request.Cluster)}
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
