package migrate

import (
	"testing"
	"time"
)

func TestOnlyABusySourceRestsBetweenMigrations(t *testing.T) {
	at := func(millis int64) time.Time { return time.UnixMilli(1_000_000 + millis) }
	last := func(operations, endedAt int64) pace {
		return pace{began: reading{at(0), 50}, frozen: at(100), ended: reading{at(endedAt), 50 + operations}}
	}
	for name, c := range map[string]struct {
		pace pace
		now  int64
		want time.Duration
	}{
		"the first":          {pace{}, 0, leastRest},
		"idle":               {last(1000, 400), 400, leastRest},
		"busy":               {last(1e6, 400), 400, 600 * time.Millisecond},
		"busy, part rested":  {last(1e6, 400), 500, 500 * time.Millisecond},
		"busy, but long ago": {last(1e6, 400), 9000, leastRest},
		"busy and slow":      {last(1e8, 60_000), 60_000, mostRest},
	} {
		if got := c.pace.rest(at(c.now)); got != c.want {
			t.Errorf("%s: rests %v, want %v", name, got, c.want)
		}
	}
}
