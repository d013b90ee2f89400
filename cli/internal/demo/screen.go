package demo

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"
)

// The first rate's bar has firstBar characters, and none has more than longestBar.
const (
	firstBar   = 25
	longestBar = 50
)

// screen prints plain lines, so a pipe gets what a terminal does.
type screen struct {
	mu  sync.Mutex
	out io.Writer
	// fail ends the demo.
	fail  context.CancelCauseFunc
	began time.Time
}

func (s *screen) print(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := fmt.Fprintf(s.out, format, args...); err != nil {
		s.fail(err)
	}
}

func (s *screen) event(text string) { s.print("%5.1f s  -- %s\n", time.Since(s.began).Seconds(), text) }

// chart prints how fast count rises, at each interval until ctx ends.
func (s *screen) chart(ctx context.Context, interval time.Duration, count func() int64) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var perCharacter float64
	for then, before := s.began, int64(0); ; {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		now, reached := time.Now(), count()
		rate, bar := float64(reached-before)/now.Sub(then).Seconds(), 0
		if perCharacter == 0 {
			perCharacter = rate / firstBar
		}
		if rate > 0 {
			bar = int(min(rate/perCharacter, longestBar))
		}
		s.print("%5.1f s  %6.2f M increments/s  %s\n", now.Sub(s.began).Seconds(), rate/1e6, strings.Repeat("#", bar))
		then, before = now, reached
	}
}
