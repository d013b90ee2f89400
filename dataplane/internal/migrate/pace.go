package migrate

import "time"

const (
	// A node is busy from busyRate operations a second on.
	busyRate = 100_000
	// A busy source samples for restFactor times as long as its last migration
	// took from Transfer on. That leaves most of its time to its clients.
	restFactor = 2
	leastRest  = 5 * time.Millisecond
	mostRest   = 2 * time.Second
)

// reading is a store's count of operations at one moment.
type reading struct {
	at         time.Time
	operations int64
}

// pace remembers a source's last migration. The zero value knows of none.
type pace struct {
	began, ended reading
	frozen       time.Time
}

// rest returns how long a migration that begins now should sample.
func (p pace) rest(now time.Time) time.Duration {
	if p.frozen.IsZero() || float64(p.ended.operations-p.began.operations) < busyRate*p.ended.at.Sub(p.began.at).Seconds() {
		return leastRest
	}
	rest := min(restFactor*p.ended.at.Sub(p.frozen), mostRest)
	return max(rest-now.Sub(p.ended.at), leastRest)
}
