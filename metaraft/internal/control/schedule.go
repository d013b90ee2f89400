package control

import (
	"maps"
	"slices"
	"time"

	"github.com/remudadb/remuda/metaraft/internal/state"
	"github.com/remudadb/remuda/metaraft/view"
)

// legacyTime is how long a retired node's durable points are kept, at the least.
const legacyTime = 10 * time.Minute

// The pause before a pair tries again doubles from the first to the last.
const (
	firstBackoff = 100 * time.Millisecond
	lastBackoff  = 3 * time.Second
)

// schedule is the times that one leader keeps. It reads no clock. A new leader
// starts afresh, which retries sooner and forgets later: both are harmless.
type schedule struct {
	retries  map[pair]retry
	expiries map[state.LegacyID]time.Time
}

type retry struct {
	// after is the cancelled migration, so that it counts once.
	after view.MigrationID
	pause time.Duration
	at    time.Time
}

func newSchedule() *schedule {
	return &schedule{retries: map[pair]retry{}, expiries: map[state.LegacyID]time.Time{}}
}

// next returns the command that is due, with no request id. If none is, it returns
// when to ask again though s has not changed, or the zero time for never.
func (c *schedule) next(s *state.State, now time.Time) (due *state.Command, wake time.Time) {
	c.observe(s, now)
	reached := func(at time.Time) bool {
		if at.After(now) && (wake.IsZero() || at.Before(wake)) {
			wake = at
		}
		return !at.After(now)
	}
	if next := advance(s, func(p pair) bool { return reached(c.retries[p].at) }); next != nil {
		return &state.Command{Advance: next}, now
	}
	for i := range s.Legacies {
		if id := s.Legacies[i].LegacyID; reached(c.expiries[id]) {
			return &state.Command{Forget: &id}, now
		}
	}
	return nil, wake
}

func (c *schedule) observe(s *state.State, now time.Time) {
	plan := s.UnderWay()
	maps.DeleteFunc(c.retries, func(_ pair, r retry) bool { return plan == nil || r.after < plan.First })
	for i := range s.Migrations {
		m := &s.Migrations[i]
		p := pair{m.Source, m.Target}
		if last := c.retries[p]; m.Cancelled && last.after != m.ID {
			pause := min(max(2*last.pause, firstBackoff), lastBackoff)
			c.retries[p] = retry{after: m.ID, pause: pause, at: now.Add(pause)}
		} else if m.Transferred {
			delete(c.retries, p)
		}
	}
	maps.DeleteFunc(c.expiries, func(id state.LegacyID, _ time.Time) bool {
		return !slices.ContainsFunc(s.Legacies, func(l state.Legacy) bool { return l.LegacyID == id })
	})
	for i := range s.Legacies {
		if id := s.Legacies[i].LegacyID; c.expiries[id].IsZero() {
			c.expiries[id] = now.Add(legacyTime)
		}
	}
}
