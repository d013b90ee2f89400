package demo

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/client"
)

const (
	keyPrefix = "device:"
	// blockSize increments share one look at whether to stop.
	blockSize = 256
)

// load increments its counters in turn, so the number issued tells what each must hold.
type load struct {
	counters, issued int64
	rate             float64
	answered         atomic.Int64
}

// run issues increments until stop is closed, and waits until they are durable.
func (l *load) run(session *client.Session, stop <-chan struct{}) error {
	var answered int64
	var failure error
	done := func(r *client.Result) {
		// An increment whose result died with a node has still been counted.
		if answered++; r.Err != nil && !errors.Is(r.Err, client.ErrResultLost) {
			failure = cmp.Or(failure, r.Err)
		}
	}
	key := []byte(keyPrefix)
	for began := time.Now(); failure == nil && !closed(stop); l.answered.Store(answered) {
		if l.rate > 0 && float64(l.issued) > l.rate*time.Since(began).Seconds() {
			session.Send()
			time.Sleep(time.Millisecond)
			continue
		}
		for range blockSize {
			key = strconv.AppendInt(key[:len(keyPrefix)], l.issued%l.counters, 10)
			session.Incr(key, 1, done)
			l.issued++
		}
	}
	err := session.Close()
	return cmp.Or(failure, err)
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// check compares all that a cluster holds with what was issued, and returns its sum.
func (l *load) check(items iter.Seq2[client.Item, error]) (total int64, err error) {
	seen := make([]bool, l.counters)
	for item, err := range items {
		if err != nil {
			return 0, err
		}
		digits, ours := strings.CutPrefix(string(item.Key), keyPrefix)
		i, err := strconv.ParseInt(digits, 10, 64)
		if !ours || err != nil || i < 0 || i >= l.counters || seen[i] {
			return 0, fmt.Errorf("the totals are WRONG: key %.64q was never written, or came twice", item.Key)
		}
		want := (l.issued + l.counters - 1 - i) / l.counters
		if string(item.Value) != strconv.FormatInt(want, 10) {
			return 0, fmt.Errorf("the totals are WRONG: %s holds %.64q, not %d", item.Key, item.Value, want)
		}
		seen[i], total = true, total+want
	}
	if total != l.issued {
		return 0, fmt.Errorf("the totals are WRONG: counters with %d of the %d increments are missing", l.issued-total, l.issued)
	}
	return total, nil
}
