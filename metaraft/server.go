package metaraft

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
)

// serve answers clients until the group is closed.
func (g *Group) serve() {
	routes := http.NewServeMux()
	g.runPlans(routes)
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
		ErrorLog:          log.New(g.config.Logger, "", 0),
	}
	go func() {
		if err := g.server.Serve(g.config.Requests); !errors.Is(err, http.ErrServerClosed) {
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
