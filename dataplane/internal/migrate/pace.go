package migrate

import "time"

const (
	// A node is busy from busyRate operations a second on.
	busyRate = 100_000
	// Between migrations, a busy source rests for a second for each restBytes
	// that it has sent per core. That leaves most of its time to its clients.
	restBytes = 16 << 20
	leastRest = 5 * time.Millisecond
	mostRest  = 2 * time.Second
)

// reading is a store's count of operations at one moment.
type reading struct {
	at         time.Time
	operations int64
}

// pace remembers a source's last migration. The zero value knows of none.
type pace struct {
	began, ended reading
	sent         int64
}

// rest returns how long a migration that begins now should sample.
func (p pace) rest(now time.Time, cores int) time.Duration {
	if float64(p.ended.operations-p.began.operations) <= busyRate*p.ended.at.Sub(p.began.at).Seconds() {
		return leastRest
	}
	rest := min(time.Duration(float64(time.Second)*float64(p.sent)/float64(restBytes*cores)), mostRest)
	return max(rest-now.Sub(p.ended.at), leastRest)
}
