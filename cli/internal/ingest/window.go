package ingest

import (
	"errors"
	"time"
)

const (
	secondsInDay = 24 * 60 * 60
	// firstMonday is where windows of whole weeks are counted from.
	firstMonday = 4 * secondsInDay
	// The suffix has a fixed width from 0001 to 9999.
	firstSecond, lastSecond = -62135596800, 253402300799
)

var errYear = errors.New("is outside the years 1 to 9999")

// windows names the window that a time falls in.
type windows struct {
	seconds int64
	start   int64
	suffix  []byte // of the window at start
}

// suffixOf returns a colon and the window's start in RFC 3339, in UTC.
func (w *windows) suffixOf(unix int64) ([]byte, error) {
	if w.suffix != nil && unix >= w.start && unix < w.start+w.seconds {
		return w.suffix, nil
	}
	var origin int64
	if w.seconds%(7*secondsInDay) == 0 {
		origin = firstMonday
	}
	start := unix - ((unix-origin)%w.seconds+w.seconds)%w.seconds
	if start < firstSecond || unix < firstSecond || unix > lastSecond {
		return nil, errYear
	}
	w.start, w.suffix = start, time.Unix(start, 0).UTC().AppendFormat(append(w.suffix[:0], ':'), time.RFC3339)
	return w.suffix, nil
}
