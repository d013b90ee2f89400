package dataplane

import (
	"time"

	"github.com/remudadb/remuda/dataplane/internal/store"
)

// Histogram counts durations, in seconds.
type Histogram struct {
	Count uint64
	Sum   float64
	// AtMost gives, for each bound, how many durations did not exceed it.
	AtMost map[float64]uint64
}

// ByTier counts operations by the slowest place that each had to read from.
// With a shared tier, Disk is its cache.
type ByTier struct{ Memory, Disk, Shared uint64 }

// Meters is what monitoring needs beyond [Stats]. Counts run from the opening of the store.
type Meters struct {
	// Native and Redis count completed operations.
	Native, Redis ByTier
	// Pending counts the operations that wait for a record.
	Pending int64
	// These time a random sample of batches, of pipelines, and of reads of cold records.
	NativeBatches, RedisBatches, DiskReads, SharedReads Histogram
	// Commits times the writing of each. CommitLag is the age of the oldest write that is not durable.
	Commits   Histogram
	CommitLag time.Duration
	// Compactions have passed over CompactedBytes of the log, and kept RewrittenBytes of those.
	Compactions                    uint64
	CompactedBytes, RewrittenBytes int64
	// Lease is what is left of it, with a shared tier.
	Lease time.Duration
}

// Meters returns the server's counts. It may be called at any time.
func (s *Server) Meters() Meters {
	var from store.Meters
	// A store's counters can be read even after it has been closed.
	if st := s.store.Load(); st != nil {
		from = st.Meters()
	}
	byTier := func(n []uint64) ByTier { return ByTier{n[store.FromMemory], n[store.FromDisk], n[store.FromTier]} }
	return Meters{
		Native: byTier(from.Sessions[:]), Redis: byTier(from.Pipelines[:]), Pending: from.Pending,
		NativeBatches: Histogram(s.sessions.Latency.Summary()), RedisBatches: Histogram(s.redis.Latency.Summary()),
		DiskReads: Histogram(from.Fetches[store.FromDisk]), SharedReads: Histogram(from.Fetches[store.FromTier]),
		Commits: Histogram(from.Commits), CommitLag: from.CommitLag,
		Compactions: from.Compactions, CompactedBytes: from.CompactedBytes, RewrittenBytes: from.MovedBytes,
		Lease: max(s.lease.Left(time.Now()), 0),
	}
}

// Operations returns how many the store has taken up. It costs next to nothing.
func (s *Server) Operations() int64 {
	if st := s.store.Load(); st != nil {
		return st.Operations()
	}
	return 0
}
