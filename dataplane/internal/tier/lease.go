package tier

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

// Lease is a node's right to serve its slots. The zero value has run out.
type Lease struct {
	end atomic.Pointer[time.Time]

	mu      sync.Mutex
	renewed func()
}

// Notify has renewed called after each renewal.
func (l *Lease) Notify(renewed func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.renewed = renewed
}

// Renew counts a lease from before the request that was granted, since the
// answer may have taken any time.
func (l *Lease) Renew(asked time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if end, old := asked.Add(view.LeaseTime), l.end.Load(); old == nil || end.After(*old) {
		l.end.Store(&end)
	}
	if l.renewed != nil {
		l.renewed()
	}
}

// Left returns how long the lease lasts from now on. The monotonic clock stands
// still in a suspended machine and the wall clock may be set back, so both count.
func (l *Lease) Left(now time.Time) time.Duration {
	end := l.end.Load()
	if end == nil {
		return 0
	}
	return min(end.Sub(now), time.Duration(end.UnixNano()-now.UnixNano()))
}
