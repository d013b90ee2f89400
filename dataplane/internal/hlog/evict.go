package hlog

import (
	"sync/atomic"

	"golang.org/x/sync/errgroup"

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
	write := l.upload
	if l.files != nil {
		write = l.writeFiles
	}
	if err := write(from, to); err != nil {
		return err
	}
	failpoint.Hit("log-synced")
	l.flushed.Store(uint64(to))
	return nil
}

// page returns the bytes of a page in memory, and whether it starts inside an allocation.
func (l *Log) page(start Address) (content []byte, continues bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.ring[start&l.mask:][:l.config.PageSize], *l.runAt(start) != 0
}

func (l *Log) writeFiles(from, to Address) error {
	size := l.config.PageSize
	staging := l.config.Pool.Get(min(blocksPer(size), stagingBlocks) * blockSize)
	defer l.config.Pool.Put(staging)
	for page := from; page < to; page += Address(size) {
		content, continues := l.page(page)
		if err := l.files.writePage(page, content, continues, staging); err != nil {
			return err
		}
	}
	failpoint.Hit("log-written")
	return l.files.sync()
}

// upload goes in rounds, which keeps all requests within MaxUploads of the last page that has landed.
func (l *Log) upload(from, to Address) error {
	for from < to {
		var round errgroup.Group
		for n := 0; n < min(l.config.Uploads, MaxUploads) && from < to; n++ {
			page := from
			content, continues := l.page(page)
			round.Go(func() error { return l.config.Shared.upload(page, content, continues) })
			from += Address(l.config.PageSize)
		}
		if err := round.Wait(); err != nil {
			return err
		}
	}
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
