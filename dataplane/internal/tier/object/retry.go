package object

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// policy bounds the attempts of one request.
type policy struct {
	attempts          int
	firstPause, pause time.Duration // pauses double from firstPause up to pause
	deadline          time.Duration // of one attempt, before allowing for its size
	// patience is how long after the first failure another attempt may start. It
	// keeps a store that hangs from costing every attempt's whole deadline.
	patience time.Duration
}

// defaultPolicy pauses for 3 to 6 s in all.
var defaultPolicy = policy{
	attempts: 10, firstPause: 20 * time.Millisecond, pause: 2 * time.Second,
	deadline: 5 * time.Second, patience: 7 * time.Second,
}

// slowestBytesPerSecond is the rate below which a transfer counts as stuck.
const slowestBytesPerSecond = 1 << 20

// transientError marks a failure that another attempt may not meet.
type transientError struct{ error }

func (e transientError) Unwrap() error { return e.error }

// answered reports whether the store gave a definite answer.
func answered(err error) bool {
	return err == nil || errors.Is(err, ErrExists) || errors.Is(err, ErrNotFound)
}

// run repeats a request of size bytes for as long as it fails transiently.
func (p policy) run(ctx context.Context, size int64, attempt func(context.Context) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	deadline := p.deadline + time.Duration(size/slowestBytesPerSecond)*time.Second
	var firstFailure time.Time
	for n, pause := 1, p.firstPause; ; n, pause = n+1, min(2*pause, p.pause) {
		bounded, cancel := context.WithTimeout(ctx, deadline)
		err := attempt(bounded)
		cancel()
		if answered(err) {
			return err
		}
		if ctx.Err() != nil {
			return interrupted(ctx, err)
		}
		if errors.Is(err, context.DeadlineExceeded) {
			// Not wrapped, or callers would take it for the end of their own context.
			err = transientError{fmt.Errorf("no answer within %v", deadline)}
		}
		if !errors.As(err, new(transientError)) {
			return err
		}
		if n == 1 {
			firstFailure = time.Now()
		}
		if n == p.attempts || time.Since(firstFailure) > p.patience {
			return fmt.Errorf("gave up after %d attempts: %w", n, err)
		}
		select {
		case <-ctx.Done():
			return interrupted(ctx, err)
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
	}
}

// interrupted reports the end of ctx, with the failure that used up its time.
func interrupted(ctx context.Context, last error) error {
	if errors.Is(last, ctx.Err()) {
		return last
	}
	return fmt.Errorf("%w, after: %w", ctx.Err(), last)
}
