package migrate

import "time"

const (
	// A node is busy from busyRate operations a second on.
	busyRate = 100_000
	// A busy source rests for a second for each restBytes that it streams per core,
	// which leaves most of its time to its clients. It rests after each page, since
	// even a short burst at full speed would have their requests pile up.
	restBytes = 16 << 20
	mostRest  = 100 * time.Millisecond
	// It also samples longer, by samplingPerKey for each key that moves. That fills
	// the sample, and lets its clients catch up between the steps of a move.
	samplingPerKey = 4 * time.Microsecond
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

// rest returns how long one of the streams of a migration should rest after a page.
func rest(began, now reading, page, cores int) time.Duration {
	if !busy(began, now) {
		return 0
	}
	return min(time.Second*time.Duration(page*streams)/time.Duration(restBytes*cores), mostRest)
}

func (n *Node) reading() reading {
	if n.store == nil {
		return reading{at: time.Now()}
	}
	return reading{time.Now(), n.store.Operations()}
}
