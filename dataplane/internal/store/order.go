package store

import (
	"sync"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/journal"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// order places each write in a commit, and orders the writes to one entry
// within a commit, with nothing shared being written per operation.
//
// A worker takes a ticket when it starts to write, and stamps each bucket with
// it. If it meets the stamp of a later ticket, it takes a new one. So along one
// entry's writes, tickets never fall.
//
// A stamp keeps only a ticket's low bits. To make that enough, tickets come in
// eras, and workers take a new ticket whenever the era changes: a later ticket
// is then never more than two eras ahead. An old stamp that looks like a later
// one costs at most a needless ticket.
type order struct {
	// cut holds the open commit's number above the low bits of the era. Writers
	// read it under their latch, which makes each commit a consistent cut.
	cut atomic.Uint64
	era atomic.Uint64
	_   [2 * mem.LineSize]byte

	tickets atomic.Uint64
	mu      sync.Mutex // for changing cut
	_       [2 * mem.LineSize]byte
}

const (
	eraShift = 16
	eraBits  = 16
	// stampWindow is how far ahead of a worker's ticket another can be.
	stampWindow = 2 << eraShift

	_ = uint(index.StampMask - 2*stampWindow)
)

func commitOf(cut uint64) op.Commit { return op.Commit(cut >> eraBits) }

// open returns the commit that writes now go into.
func (o *order) open() op.Commit { return commitOf(o.cut.Load()) }

// advance opens the given commit.
func (o *order) advance(to op.Commit) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.cut.Store(uint64(to)<<eraBits | o.era.Load()%(1<<eraBits))
}

// take returns a ticket above all others. Its era is announced before it is used.
func (o *order) take() journal.Ticket {
	ticket := o.tickets.Add(1)
	if era := ticket >> eraShift; era > o.era.Load() {
		o.mu.Lock()
		if era > o.era.Load() {
			o.cut.Store(uint64(o.open())<<eraBits | era%(1<<eraBits))
			o.era.Store(era)
		}
		o.mu.Unlock()
	}
	return journal.Ticket(ticket)
}
