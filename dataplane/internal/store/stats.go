package store

import (
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// Stats is a store's figures at one moment.
type Stats struct {
	Keys, MemoryBytes, IndexBytes, DiskBytes int64
	DiskReads, Checkpoints                   uint64
	Durable                                  op.Commit
	// Trouble says why writes are refused, or else what damage was found.
	Trouble error
}

// Stats returns the store's figures.
func (s *Store) Stats() Stats {
	extent, budget := s.log.Extent(), s.config.Budget
	return Stats{
		Keys:        s.Count(&s.ownership.Load().Slots),
		MemoryBytes: s.log.Resident() + budget.Total() - budget.LogShare(),
		IndexBytes:  s.index.Bytes(),
		DiskBytes:   int64(extent.End-extent.Begin) + s.journal.Size() + s.checkpoints.size.Load(),
		DiskReads:   s.log.Reads(),
		Checkpoints: s.checkpoints.rounds.Load(),
		Durable:     s.Durable(),
		Trouble:     s.health.worst(),
	}
}

// Operations returns how many operations sessions have taken up.
func (s *Store) Operations() (n int64) {
	for _, w := range s.workers {
		n += w.operations.Load()
	}
	return n
}
