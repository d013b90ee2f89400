package store

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/timing"
)

// Source is the slowest place that an operation had to read from.
type Source uint8

// The sources. With a shared tier, the disk is its cache.
const (
	FromMemory Source = iota
	FromDisk
	FromTier
	sourceCount
)

// tally counts completed operations by source. Each worker has its own, and adds
// to it once per batch for those that memory served.
type tally [sourceCount]atomic.Uint64

// meters is what the store counts away from the hot path.
type meters struct {
	// waiting counts the pipelines that wait for a record.
	waiting          atomic.Int64
	fetches          [sourceCount]timing.Histogram
	commits          timing.Histogram
	compactions      atomic.Uint64
	compacted, moved atomic.Int64
}

// Meters is a store's counts since it was opened.
type Meters struct {
	// Sessions and Pipelines count completed operations and steps.
	Sessions, Pipelines [sourceCount]uint64
	Pending             int64
	// Fetches times a sample of the reads of cold records.
	Fetches   [sourceCount]timing.Summary
	Commits   timing.Summary
	CommitLag time.Duration
	// Compactions have passed over CompactedBytes of the log, and kept MovedBytes of those.
	Compactions                uint64
	CompactedBytes, MovedBytes int64
}

// Meters returns the store's counts.
func (s *Store) Meters() Meters {
	m := Meters{
		Pending: s.meters.waiting.Load(), Commits: s.meters.commits.Summary(), CommitLag: s.commits.lag.behind(s.Durable()),
		Compactions: s.meters.compactions.Load(), CompactedBytes: s.meters.compacted.Load(), MovedBytes: s.meters.moved.Load(),
	}
	for source := range sourceCount {
		m.Fetches[source] = s.meters.fetches[source].Summary()
		for _, w := range s.workers {
			m.Sessions[source] += w.sessionTally[source].Load()
			m.Pipelines[source] += w.pipelineTally[source].Load()
		}
	}
	for slot := range s.pendingBySlot {
		m.Pending += int64(s.pendingBySlot[slot].Load())
	}
	return m
}

// tallySteps counts the steps from first up to end, which have just run.
func (p *Pipeline) tallySteps(w *worker, first, end int) {
	for ; first < end && p.Steps[first].End <= len(p.fetches); first++ {
		source := FromMemory
		for _, f := range p.fetches[p.Steps[first].First:p.Steps[first].End] {
			if f != nil {
				source = max(source, f.source)
			}
		}
		w.pipelineTally[source].Add(1)
	}
	w.pipelineTally[FromMemory].Add(uint64(end - first))
}

// lag knows when the commits that are not yet durable got their first writes.
type lag struct {
	mu sync.Mutex
	// firsts has the commit being written and the open one. Should checkpoints
	// fail and leave more, the second stands for all the later ones.
	firsts []firstWrite
}

type firstWrite struct {
	commit op.Commit
	at     timing.Start
}

func (l *lag) note(commit, durable op.Commit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.firsts = slices.DeleteFunc(l.firsts, func(f firstWrite) bool { return f.commit <= durable })
	switch n := len(l.firsts); {
	case n > 0 && l.firsts[n-1].commit >= commit:
	case n == 2:
		l.firsts[1].commit = commit
	default:
		l.firsts = append(l.firsts, firstWrite{commit, timing.Now()})
	}
}

// behind returns the age of the oldest write that is not durable, or zero.
func (l *lag) behind(durable op.Commit) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, f := range l.firsts {
		if f.commit > durable {
			return f.at.Elapsed()
		}
	}
	return 0
}
