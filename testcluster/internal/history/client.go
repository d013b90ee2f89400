package history

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/remudadb/remuda/dataplane/client"
)

// Do runs op through c, and records its call and its result. An error that does
// not say whether op took effect counts as Unknown.
func (h *History) Do(ctx context.Context, c *client.Client, op Op) Result {
	end := h.Begin(op)
	value, err := perform(ctx, c, op)
	result := Result{Outcome: OutcomeOf(err)}
	switch {
	case err == nil:
		result.Value = value
	case errors.Is(err, errNotSwapped):
		result.Outcome = NotSwapped
	}
	end(result)
	return result
}

var errNotSwapped = errors.New(string(NotSwapped))

func perform(ctx context.Context, c *client.Client, op Op) (string, error) {
	key := []byte(op.Key)
	switch op.Kind {
	case Get:
		value, err := c.Get(ctx, key)
		return string(value), err
	case Set:
		return "", c.Set(ctx, key, []byte(op.Value), 0)
	case Incr:
		sum, err := c.Incr(ctx, key, op.By)
		return strconv.FormatInt(sum, 10), err
	case Delete:
		existed, err := c.Delete(ctx, key)
		if err == nil && !existed {
			err = client.ErrNotFound
		}
		return "", err
	case CompareAndSwap:
		swapped, err := c.CompareAndSwap(ctx, key, []byte(op.Expected), []byte(op.Value))
		if err == nil && !swapped {
			err = errNotSwapped
		}
		return "", err
	}
	panic(fmt.Sprintf("history: %q is no kind of operation", op.Kind))
}

// OutcomeOf translates an error of the Go client.
func OutcomeOf(err error) Outcome {
	if err == nil {
		return OK
	}
	// Doubt comes first, since an error may match its cause too.
	for _, known := range []struct {
		err     error
		outcome Outcome
	}{
		{client.ErrOutcomeUnknown, Unknown}, {client.ErrResultLost, ResultLost},
		{client.ErrNotFound, NotFound}, {client.ErrMismatch, Mismatch},
		{client.ErrNotInteger, NotInteger}, {client.ErrOverflow, Overflow},
		{client.ErrUnavailable, Refused}, {client.ErrClosed, Refused}, {client.ErrTooLarge, Refused},
		{client.ErrMemoryFull, Refused}, {client.ErrDiskFull, Refused}, {client.ErrStorage, Refused},
	} {
		if errors.Is(err, known.err) {
			return known.outcome
		}
	}
	return Unknown
}
