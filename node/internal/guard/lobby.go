// Package guard stands between a node's ports and its services: TLS, the proof of
// the cluster secret, and the limits on connections that have proved nothing yet.
package guard

import (
	"net"
	"slices"
	"sync"
	"time"
)

// Limits bound a port's strangers: the connections that have yet to authenticate.
type Limits struct {
	Strangers int
	// Patience is how long each has, the TLS handshake included.
	Patience time.Duration
	// Grace is how long one is safe from newcomers, so that a burst of honest
	// clients queues up in the kernel instead of pushing each other out.
	Grace time.Duration
}

// lobby holds a port's strangers. When it is full, a newcomer takes the place of the
// oldest from the host that has most. If newcomers were refused instead, idle
// connections could lock everyone out.
type lobby struct {
	Limits

	mu      sync.Mutex
	waiting []*Ticket // oldest first
	hosts   map[string]int
	// room holds a signal once a place has been given up.
	room chan struct{}
}

// Ticket is a stranger's place. The connection is closed if it is kept too long.
type Ticket struct {
	lobby   *lobby
	conn    net.Conn
	host    string
	since   time.Time
	timeout *time.Timer
}

func newLobby(limits Limits) *lobby {
	return &lobby{Limits: limits, hosts: map[string]int{}, room: make(chan struct{}, 1)}
}

// enter waits for a place, for no longer than the grace. One goroutine calls it.
func (l *lobby) enter(conn net.Conn) *Ticket {
	for victim := l.victim(); victim != nil; victim = l.victim() {
		select {
		case <-l.room:
		case <-time.After(l.Grace - time.Since(victim.since)):
			victim.evict()
		}
	}
	t := &Ticket{lobby: l, conn: conn, since: time.Now()}
	t.host, _, _ = net.SplitHostPort(conn.RemoteAddr().String()) // Without one, all count as one host.
	l.mu.Lock()
	defer l.mu.Unlock()
	t.timeout = time.AfterFunc(l.Patience, t.evict)
	l.waiting = append(l.waiting, t)
	l.hosts[t.host]++
	return t
}

// victim returns nil while there is room.
func (l *lobby) victim() (victim *Ticket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) < l.Strangers {
		return nil
	}
	for _, t := range l.waiting {
		if victim == nil || l.hosts[t.host] > l.hosts[victim.host] {
			victim = t
		}
	}
	return victim
}

func (l *lobby) clear() {
	l.mu.Lock()
	all := slices.Clone(l.waiting)
	l.mu.Unlock()
	for _, t := range all {
		t.evict()
	}
}

// Leave gives the place up, and reports whether the ticket still held it.
func (t *Ticket) Leave() bool {
	l := t.lobby
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.Index(l.waiting, t)
	if i < 0 {
		return false
	}
	t.timeout.Stop()
	l.waiting = slices.Delete(l.waiting, i, i+1)
	if l.hosts[t.host]--; l.hosts[t.host] == 0 {
		delete(l.hosts, t.host)
	}
	select {
	case l.room <- struct{}{}:
	default:
	}
	return true
}

func (t *Ticket) evict() {
	if t.Leave() {
		t.conn.Close()
	}
}
