package store

import (
	"sync/atomic"
	"time"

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
