package client

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// A search for the map asks searchWidth members at once, and one more with each
	// outcome and after each staggerTime.
	searchWidth = 3
	staggerTime = 20 * time.Millisecond
	// stragglerTime is how long a search that has an answer waits for the rest. They
	// still count if they come within attemptTimeout, but hold up no later search.
	stragglerTime = 200 * time.Millisecond
)

// refresh looks for a map newer than stale: at the address first, if there is
// one, and at the other members and the seeds.
func (a *atlas) refresh(ctx context.Context, stale *edition, first string) {
	addresses := a.sources(stale.Map, first)
	a.canvass(ctx, stale, addresses, searchWidth, len(addresses))
}

// poll keeps an idle client's map fresh, so that it still knows some member after
// those that it started with have gone. It also looks on behalf of all who worry.
func (a *atlas) poll(ctx context.Context, interval time.Duration) {
	for ctx.Err() == nil {
		select {
		case <-time.After(interval):
			known := a.current.Load()
			a.canvass(ctx, known, a.sources(known.Map, ""), 1, 1)
		case <-a.worried:
			// The node in question may answer too, with the map from before its failover.
			known := a.current.Load()
			a.canvass(ctx, known, a.sources(known.Map, ""), 2, 2)
			_ = wake.Sleep(ctx, worryTime) // The loop looks at ctx.
		case <-ctx.Done():
		}
	}
}

// worry says that a node is slow to answer. One that is frozen or cut off breaks
// no connection, so only the map can tell that it has been failed over.
func (a *atlas) worry() { signal(a.worried) }

// sources lists where a map may be had. The members come in random order, which
// spreads the load, and keeps one with an old map from hiding the others.
func (a *atlas) sources(m *view.Map, first string) (addresses []string) {
	listed := map[string]bool{"": true}
	add := func(address string) {
		if !listed[address] {
			listed[address], addresses = true, append(addresses, address)
		}
	}
	add(first)
	for _, i := range rand.Perm(len(m.Nodes)) {
		if m.Nodes[i].Standing != view.Failed {
			add(m.Nodes[i].Address)
		}
	}
	for _, address := range a.seeds {
		add(address)
	}
	return addresses
}

// canvass asks the addresses side by side, width of them to begin with, until
// stale is superseded or enough have answered.
func (a *atlas) canvass(ctx context.Context, stale *edition, addresses []string, width, enough int) {
	outcomes := make(chan error, len(addresses))
	asked, ended, answered := 0, 0, 0
	for ; ended < len(addresses) && answered < enough && a.current.Load() == stale; width++ {
		for ; asked < min(width, len(addresses)); asked++ {
			address := addresses[asked]
			go func() { outcomes <- a.fetch(ctx, address) }()
		}
		var alarm <-chan time.Time
		if asked < len(addresses) {
			alarm = time.After(staggerTime)
		} else if answered > 0 {
			alarm = time.After(stragglerTime)
		}
		select {
		case err := <-outcomes: // The caller reports the trouble that made it ask.
			if ended++; err == nil {
				answered++
			}
		case <-alarm:
			if asked == len(addresses) {
				return
			}
		case <-stale.superseded:
		case <-ctx.Done():
			return
		}
	}
}

// consult fetches the map from a node that has rejected its view. If slots have
// moved away, that node is sure to have the map that says so. No search under way
// delays this, and a newer map ends the lane's backoff.
func (s *Session) consult(l *lane) {
	if l.awaitsMap() || l.node.View.Number == 0 {
		return
	}
	l.rejected = l.node.View.Number
	over, address := event{lane: l, rejected: l.rejected}, l.node.Address
	go func() {
		_ = s.atlas.fetch(s.ctx, address) // If it fails, the other members are asked.
		s.post(over)
	}()
}

func (l *lane) awaitsMap() bool { return l.rejected != 0 && l.rejected == l.node.View.Number }

// searchMap asks all members for a newer map, in the background.
func (s *Session) searchMap(l *lane) {
	l.suspectMap, l.searching = false, true
	stale := s.routedBy
	go func() {
		s.atlas.refresh(s.ctx, stale, "")
		s.post(event{lane: l})
	}()
}

func (s *Session) post(ev event) {
	select {
	case s.events <- ev:
	case <-s.ctx.Done():
	}
}

// endSearch takes note of the end of consult or, given zero, of searchMap.
func (l *lane) endSearch(rejected view.Number) {
	switch rejected {
	case 0:
		l.searching = false
	case l.rejected:
		l.rejected = 0
	}
}
