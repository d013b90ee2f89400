package soak

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// What a run counts, beside its faults. It must have some of each.
const (
	migrationsSeen  = "migrations seen"
	failoversSeen   = "failovers seen"
	references      = "records moved by reference"
	coldReads       = "cold reads"
	compactionReads = "pages compacted"
	tierDeletes     = "objects deleted from the tier"
	nativeOps       = "native operations"
	redisTransfers  = "Redis transactions known durable"
	historyOps      = "operations checked for linearizability"
	peakKiB         = "most resident memory of a data node, in KiB"
)

var essentials = []string{
	migrationsSeen, failoversSeen, references, coldReads, compactionReads, tierDeletes, nativeOps, redisTransfers, historyOps, peakKiB,
}

// tally counts what has happened. The zero value is empty.
type tally struct {
	mu     sync.Mutex
	counts map[string]int64
}

func (t *tally) add(what string, n int64) { t.update(what, func(old int64) int64 { return old + n }) }

func (t *tally) raise(what string, to int64) {
	t.update(what, func(old int64) int64 { return max(old, to) })
}

func (t *tally) update(what string, change func(int64) int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int64{}
	}
	t.counts[what] = change(t.counts[what])
}

func (t *tally) snapshot() map[string]int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.counts)
}

func (t *tally) String() string {
	var text strings.Builder
	counts := t.snapshot()
	for _, what := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(&text, "\n%10d  %s", counts[what], what)
	}
	return text.String()
}
