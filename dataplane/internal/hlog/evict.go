package hlog

import (
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
)

// stepPages bounds one step of eviction, so that room appears steadily.
const stepPages = 8

// Evict takes one step toward fitting the log into its share of memory, and
// reports whether it did anything. One goroutine calls it until it reports
// false, whenever the budget's bell rings. After an error it may be called again.
func (l *Log) Evict() (bool, error) {
	head, readOnly, wanted := l.targets()
	flushed := Address(l.flushed.Load())
	if head = min(head, flushed); head > Address(l.head.Load()) {
		l.release(head)
		return true, nil
	}
	if readOnly > flushed {
		return true, l.flush(flushed, readOnly)
	}
	if wanted > 0 {
		l.mu.Lock()
		if l.wanted == wanted {
			l.wanted = 0
		}
		l.mu.Unlock()
		l.config.Room.Broadcast()
	}
	return wanted > 0, nil
}

// targets returns where the head and the read-only boundary should be next,
// and the waiting allocation that this makes room for.
func (l *Log) targets() (head, readOnly Address, wanted int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	share := l.share()
	excess := int64(l.tail-l.released) + int64(l.wanted) + l.headroom(share) - share
	flushed := Address(l.flushed.Load())
	head = l.boundary(l.released + Address(max(excess, 0)))
	readOnly = l.released + Address(max(excess+l.headroom(share), 0))
	readOnly = l.boundary(min(readOnly, flushed+Address(stepPages*l.config.PageSize)))
	// A boundary may not lie above the tail, so give up the rest of the page.
	l.tail = max(l.tail, readOnly)
	return head, max(readOnly, Address(l.readOnly.Load())), l.wanted
}

// boundary returns the first page start from a on that no allocation spans.
func (l *Log) boundary(a Address) Address {
	a = l.pageUp(min(a, l.tail))
	for a < l.tail && *l.runAt(a) != 0 {
		a += Address(l.config.PageSize)
	}
	return a
}

func (l *Log) shift(boundary *atomic.Uint64, to Address) {
	boundary.Store(uint64(to))
	l.config.Epochs.Wait()
}

func (l *Log) flush(from, to Address) error {
	l.shift(&l.readOnly, to)
	size := l.config.PageSize
	staging := l.config.Pool.Get(min(blocksPer(size), stagingBlocks) * blockSize)
	defer l.config.Pool.Put(staging)
	for page := from; page < to; page += Address(size) {
		l.mu.Lock()
		continues := *l.runAt(page) != 0
		l.mu.Unlock()
		if err := l.files.writePage(page, l.ring[page&l.mask:][:size], continues, staging); err != nil {
			return err
		}
	}
	failpoint.Hit("log-written")
	if err := l.files.sync(); err != nil {
		return err
	}
	failpoint.Hit("log-synced")
	l.flushed.Store(uint64(to))
	return nil
}

func (l *Log) release(to Address) {
	from := Address(l.head.Load())
	l.shift(&l.head, to)
	size := l.config.PageSize
	for page := from; page < to; page += Address(size) {
		l.region.Release(int(page&l.mask), size)
	}
	l.mu.Lock()
	for page := from; page < to; page += Address(size) {
		*l.runAt(page) = 0
	}
	l.released, l.wanted = to, 0 // whoever still waits will say so again
	l.mu.Unlock()
	l.config.Room.Broadcast()
}

// Truncate gives up the addresses below begin, and deletes the files that lie
// wholly there. Recovery must no longer be able to need them.
func (l *Log) Truncate(begin Address) error {
	l.begin.Store(uint64(begin))
	return l.files.removeBelow(begin)
}
