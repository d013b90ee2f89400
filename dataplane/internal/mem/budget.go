package mem

import (
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// Budget divides one amount of memory. The index, buffers and connections
// charge what they take, and the log gets the rest by evicting pages. Each of
// them bounds itself, so a charge is never refused.
type Budget struct {
	total   int64
	charged atomic.Int64
	// Shrunk rings when the log's share has become smaller.
	Shrunk wake.Bell
}

// NewBudget returns a budget of total bytes.
func NewBudget(total int64) *Budget { return &Budget{total: total, Shrunk: wake.NewBell()} }

// Total returns the size of the budget.
func (b *Budget) Total() int64 { return b.total }

// Charge takes bytes from the log's share, or returns them if negative.
func (b *Budget) Charge(bytes int) {
	b.charged.Add(int64(bytes))
	if bytes > 0 {
		b.Shrunk.Ring()
	}
}

// LogShare returns what is left for the log.
func (b *Budget) LogShare() int64 { return b.total - b.charged.Load() }
