package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/remudadb/remuda/metaraft"
)

const (
	// maxBodyBytes holds any set of slots.
	maxBodyBytes = 128 << 10
	// metaTime bounds the search for a meta node that can answer, beyond any wait that was asked for.
	metaTime = 8 * time.Second
)

// badRequest is a mistake in a request.
type badRequest struct{ error }

// relay is an endpoint whose answer comes from the meta nodes.
func (n *run) relay(ask func(context.Context, *http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		n.endpoint(func(ctx context.Context) (int, any) {
			if n.known.Load() == nil {
				return http.StatusServiceUnavailable, problem{errNotJoined.Error()}
			}
			answer, err := ask(ctx, r)
			switch {
			case err == nil:
				return http.StatusOK, answer
			case errors.As(err, new(badRequest)):
				return http.StatusBadRequest, problem{err.Error()}
			case errors.As(err, new(*metaraft.RefusedError)):
				return http.StatusConflict, problem{err.Error()}
			default:
				return http.StatusServiceUnavailable, problem{err.Error()}
			}
		})(w, r)
	}
}

// readBody takes an empty body for an empty object. It refuses unknown fields,
// since a misspelt dry_run would otherwise move slots.
func readBody(r *http.Request, value any) error {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(value)
	if err == nil {
		if _, err = decoder.Token(); err == nil {
			err = errors.New("more follows the first value")
		}
	}
	if !errors.Is(err, io.EOF) {
		return badRequest{fmt.Errorf("unreadable body: %w", err)}
	}
	return nil
}

func refusef(format string, args ...any) error {
	return &metaraft.RefusedError{Reason: fmt.Sprintf(format, args...)}
}
