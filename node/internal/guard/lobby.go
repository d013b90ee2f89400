// Package guard stands between a node's ports and its services: TLS, the proof of
// the cluster secret, and the limits on connections that have proved nothing yet.
package guard

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Limits bound a port's strangers: the connections that have yet to authenticate.
type Limits struct {
	// Strangers have a place, and are read. Parked ones wait for a place, and cost only their sockets.
	Strangers, Parked int
	// Patience is how long each has, parking and the TLS handshake included.
	Patience time.Duration
	// Grace is how long a place is safe from its own host's newcomers, so that a
	// burst of honest clients queues up instead of pushing each other out.
	Grace time.Duration
}

// lobby holds a port's strangers. When it is full, a newcomer takes the place of the
// oldest from the host that has most, or is parked if its own has about as many.
// If newcomers were refused instead, idle connections could lock everyone out.
type lobby struct {
	Limits
	// receive runs in a goroutine of its own for each ticket that gets a place.
	receive func(*Ticket)

	mu             sync.Mutex
	hosts          map[netip.Prefix]*host
	placed, parked int
	arrivals       uint64
	// graceEnd settles the lobby once a parked stranger may take a place.
	graceEnd *time.Timer
}

// host has its tickets oldest first.
type host struct {
	prefix         netip.Prefix
	placed, parked []*Ticket
}

// Ticket is a stranger's place. The connection is closed if it is kept too long.
type Ticket struct {
	lobby    *lobby
	conn     net.Conn
	host     *host
	number   uint64
	placedAt time.Time
	timeout  *time.Timer
	left     atomic.Bool
}

func newLobby(limits Limits, receive func(*Ticket)) *lobby {
	l := &lobby{Limits: limits, receive: receive, hosts: map[netip.Prefix]*host{}}
	l.graceEnd = time.AfterFunc(time.Hour, func() { l.change(func() {}) })
	l.graceEnd.Stop()
	return l
}

// prefixOf counts an IPv6 /64 as one host, since one commonly has all of it. So are all that lack an IP address.
func prefixOf(address net.Addr) netip.Prefix {
	parsed, _ := netip.ParseAddrPort(address.String())
	ip := parsed.Addr().Unmap()
	prefix, _ := ip.Prefix(min(ip.BitLen(), 64))
	return prefix
}

// enter never waits, or one host could hold up the connections of all others.
func (l *lobby) enter(conn net.Conn) {
	prefix := prefixOf(conn.RemoteAddr())
	l.change(func() {
		h := l.hosts[prefix]
		if h == nil {
			h = &host{prefix: prefix}
			l.hosts[prefix] = h
		}
		l.arrivals++
		t := &Ticket{lobby: l, conn: conn, host: h, number: l.arrivals}
		t.timeout = time.AfterFunc(l.Patience, t.evict)
		h.parked = append(h.parked, t)
		l.parked++
	})
}

// change runs f under the lock, and then restores the limits.
func (l *lobby) change(f func()) {
	l.mu.Lock()
	f()
	evicted := l.settle()
	l.mu.Unlock()
	for _, t := range evicted {
		t.conn.Close()
	}
}

// settle gives the parked what places they may have, and returns the tickets to close.
func (l *lobby) settle() (evicted []*Ticket) {
	for l.parked > 0 {
		next, most, longest := l.rank()
		if l.placed >= l.Strangers {
			victim, own := most.placed[0], len(next.placed)
			// Hosts that differ by one place would only take turns at closing each other's.
			if grace := l.Grace - time.Since(victim.placedAt); grace > 0 && own > 0 && len(most.placed) <= own+1 {
				if l.parked <= l.Parked {
					l.graceEnd.Reset(grace)
					break
				}
				victim = longest.parked[len(longest.parked)-1]
			}
			l.remove(victim)
			if evicted = append(evicted, victim); l.placed >= l.Strangers {
				continue
			}
		}
		t := next.parked[0]
		t.placedAt = time.Now()
		next.placed, next.parked = append(next.placed, t), slices.Delete(next.parked, 0, 1)
		l.placed, l.parked = l.placed+1, l.parked-1
		go l.receive(t)
	}
	return evicted
}

// rank returns the host with fewest places of those that wait for one, that with
// most places, and that with most parked. In a tie for the first two, age decides.
func (l *lobby) rank() (next, most, longest *host) {
	for _, h := range l.hosts {
		if len(h.parked) > 0 && (next == nil || cmp.Or(len(h.placed)-len(next.placed), cmp.Compare(h.parked[0].number, next.parked[0].number)) < 0) {
			next = h
		}
		if len(h.placed) > 0 && (most == nil || cmp.Or(len(most.placed)-len(h.placed), cmp.Compare(h.placed[0].number, most.placed[0].number)) < 0) {
			most = h
		}
		if longest == nil || len(h.parked) > len(longest.parked) {
			longest = h
		}
	}
	return next, most, longest
}

// remove reports whether the ticket was still there.
func (l *lobby) remove(t *Ticket) bool {
	if t.left.Swap(true) {
		return false
	}
	t.timeout.Stop()
	h := t.host
	queue, count := &h.placed, &l.placed
	if t.placedAt.IsZero() {
		queue, count = &h.parked, &l.parked
	}
	i := slices.Index(*queue, t)
	*queue = slices.Delete(*queue, i, i+1)
	*count--
	if len(h.placed)+len(h.parked) == 0 {
		delete(l.hosts, h.prefix)
	}
	return true
}

func (l *lobby) clear() {
	var all []*Ticket
	l.change(func() {
		l.graceEnd.Stop()
		for _, h := range l.hosts {
			all = append(append(all, h.placed...), h.parked...)
		}
		for _, t := range all {
			l.remove(t)
		}
	})
	for _, t := range all {
		t.conn.Close()
	}
}

// Leave gives the place up, and reports whether the ticket still held it.
func (t *Ticket) Leave() (held bool) {
	t.lobby.change(func() { held = t.lobby.remove(t) })
	return held
}

func (t *Ticket) evict() {
	if t.Leave() {
		t.conn.Close()
	}
}
