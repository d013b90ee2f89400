package metaraft

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	firstRetryPause = 10 * time.Millisecond
	lastRetryPause  = 200 * time.Millisecond
	// An outage is logged once it has lasted firstWarning, and then every warningInterval.
	firstWarning    = 2 * time.Second
	warningInterval = time.Minute
)

// askLeader posts request until it has an answer. The work may take extra time.
func askLeader[Answer any](ctx context.Context, c *Client, path string, extra time.Duration, request any) (*Answer, error) {
	var answer *Answer
	err := c.retry(ctx, func(address string) error {
		answer = new(Answer)
		return c.post(ctx, address, path, answerTime+extra, request, answer)
	})
	if err != nil {
		return nil, err
	}
	return answer, nil
}

// retry runs attempt on one meta node after another, until it succeeds or is refused.
func (c *Client) retry(ctx context.Context, attempt func(address string) error) error {
	var warnAt time.Time
	for wait := firstRetryPause; ; wait = min(2*wait, lastRetryPause) {
		cause := c.round(ctx, attempt)
		if cause == nil || isRefusal(cause) {
			return cause
		}
		if now := time.Now(); warnAt.IsZero() {
			warnAt = now.Add(firstWarning)
		} else if now.After(warnAt) && ctx.Err() == nil {
			warnAt = now.Add(warningInterval)
			c.Logger.Warn().Err(cause).Msg("no meta node answers; still trying. Check that one runs, and that --join is a node's --listen address")
		}
		if !pause(ctx, wait) {
			return fmt.Errorf("%w: no meta node answered: %w", ctx.Err(), cause)
		}
	}
}

// round tries each member once: those that it knows, and then those that it can locate.
func (c *Client) round(ctx context.Context, attempt func(address string) error) error {
	cause := errors.New("none is known")
	settles := func(address string) bool {
		if cause = attempt(address); cause == nil || isRefusal(cause) {
			return true
		}
		// The caller's giving up says nothing of the member.
		if ctx.Err() == nil {
			c.route.failed(address)
		}
		cause = fmt.Errorf("%s: %w", address, cause)
		return false
	}
	tried := c.route.order()
	if slices.ContainsFunc(tried, settles) || ctx.Err() != nil {
		return cause
	}
	located, err := c.Locate(ctx)
	if len(located) == 0 && err != nil {
		return err
	}
	c.route.located(located)
	for _, address := range located {
		if !slices.Contains(tried, address) && settles(address) {
			break
		}
	}
	return cause
}

// pause reports false if ctx ends before duration has passed.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-time.After(duration):
		return true
	case <-ctx.Done():
		return false
	}
}
