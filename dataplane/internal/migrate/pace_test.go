package migrate

import (
	"testing"
	"time"
)

func TestOnlyABusySourceRestsBetweenMigrations(t *testing.T) {
	at := func(millis int64) time.Time { return time.UnixMilli(1_000_000 + millis) }
	last := func(operations, sent int64) pace {
		return pace{began: reading{at(0), 50}, ended: reading{at(400), 50 + operations}, sent: sent}
	}
	for name, c := range map[string]struct {
		pace pace
		now  int64
		want time.Duration
	}{
		"the first":          {pace{}, 0, leastRest},
		"idle":               {last(1000, restBytes), 400, leastRest},
		"busy":               {last(1e6, restBytes), 400, 500 * time.Millisecond},
		"busy, part rested":  {last(1e6, restBytes), 500, 400 * time.Millisecond},
		"busy, but long ago": {last(1e6, restBytes), 9000, leastRest},
		"busy, little sent":  {last(1e6, 1000), 400, leastRest},
		"busy, much sent":    {last(1e6, 1<<40), 400, mostRest},
	} {
		if got := c.pace.rest(at(c.now), 2); got != c.want {
			t.Errorf("%s: rests %v, want %v", name, got, c.want)
		}
	}
}
