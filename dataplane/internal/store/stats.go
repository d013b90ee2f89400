package store

import (
	"cmp"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Stats is a store's figures at one moment.
type Stats struct {
	Keys, MemoryBytes, IndexBytes, DiskBytes int64
	DiskReads, CompactionReads, Checkpoints  uint64
	Durable                                  op.Commit
	// TierBytes is what the store's own objects take in the shared tier.
	TierBytes int64
	Received  Received
	// Trouble says why writes are refused, or else what damage was found.
	Trouble error
}

// Received counts what has come from other stores. References are the entries
// that came in place of cold records; the other figures include them.
type Received struct{ Keys, Bytes, References, ReferenceBytes int64 }

type received struct{ keys, bytes, references, referenceBytes atomic.Int64 }

// Stats returns the store's figures.
func (s *Store) Stats() Stats {
	extent, budget, in := s.log.Extent(), s.config.Budget, &s.received
	stats := Stats{
		Received:        Received{in.keys.Load(), in.bytes.Load(), in.references.Load(), in.referenceBytes.Load()},
		Keys:            s.Count(&s.ownership.Load().Slots),
		MemoryBytes:     s.log.Resident() + budget.Total() - budget.LogShare(),
		IndexBytes:      s.index.Bytes(),
		DiskBytes:       int64(extent.End-extent.Begin) + s.journal.Size() + s.checkpoints.size.Load(),
		DiskReads:       s.log.Reads(),
		CompactionReads: s.log.Scanner.Reads(),
		Checkpoints:     s.checkpoints.rounds.Load(),
		Durable:         s.Durable(),
		Trouble:         s.health.worst(),
	}
	if s.shared != nil {
		stats.TierBytes, stats.DiskBytes = stats.DiskBytes, s.pages.Cached()
		stats.Trouble = cmp.Or(stats.Trouble, s.shared.Tier.Trouble())
	}
	return stats
}

// Operations returns how many operations sessions have taken up.
func (s *Store) Operations() (n int64) {
	for _, w := range s.workers {
		n += w.operations.Load()
	}
	return n
}
