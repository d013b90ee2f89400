package migrate

import "time"

const (
	// A node is busy from busyRate operations a second on.
	busyRate = 100_000
	// A stream judges that by the last one or two of these, since the load may leave with the slots.
	busyWindow = 100 * time.Millisecond
	// A busy source rests for a second for each restBytes that it streams per core,
	// which leaves most of its time to its clients. It rests after each page, since
	// even a short burst at full speed would have their requests pile up.
	restBytes = 20 << 20
	mostRest  = time.Second
	// It also samples longer, by samplingPerKey for each key that moves. That fills
	// the sample, and lets its clients catch up between the steps of a move.
	samplingPerKey = 3 * time.Microsecond
	leastSampling  = 5 * time.Millisecond
	mostSampling   = time.Second
)

// reading is a store's count of operations at one moment.
type reading struct {
	at         time.Time
	operations int64
}

func busy(began, now reading) bool {
	return float64(now.operations-began.operations) > busyRate*now.at.Sub(began.at).Seconds()
}

// moreSampling returns how long a source should go on after leastSampling.
func moreSampling(began, now reading, keys int64) time.Duration {
	if !busy(began, now) {
		return 0
	}
	return min(time.Duration(keys)*samplingPerKey, mostSampling)
}

// pace is what one stream remembers of its source's load.
type pace struct{ older, newer reading }

func newPace(now reading) *pace { return &pace{now, now} }

// rest returns how long the stream should rest for a page of the given size.
func (p *pace) rest(now reading, page, cores int) time.Duration {
	if now.at.Sub(p.newer.at) >= busyWindow {
		p.older, p.newer = p.newer, now
	}
	if !busy(p.older, now) {
		return 0
	}
	return min(time.Second*time.Duration(page*streams)/time.Duration(restBytes*cores), mostRest)
}

func (n *Node) reading() reading { return reading{time.Now(), n.store.Operations()} }
