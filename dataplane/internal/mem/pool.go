package mem

import (
	"fmt"
	"math/bits"
	"sync"
	"sync/atomic"
)

const (
	smallestShift = 12
	largestShift  = 21
	largestClass  = 1 << largestShift
	// largeStep rounds the buffers that are too large to keep.
	largeStep = 64 << 10
)

// Pool hands out page-aligned buffers and charges them to a budget. They are
// mapped rather than taken from the Go heap, so that what is charged is what
// is resident, with no garbage waiting for a collection.
type Pool struct {
	budget *Budget
	mapped atomic.Int64

	mu        sync.Mutex
	idle      [largestShift - smallestShift + 1][][]byte
	idleBytes int
	idleLimit int
}

// NewPool returns a pool that keeps up to idleLimit bytes for reuse.
func NewPool(budget *Budget, idleLimit int) *Pool { return &Pool{budget: budget, idleLimit: idleLimit} }

// Capacity returns the capacity of the buffer that Get returns for size.
func Capacity(size int) int {
	if size > largestClass {
		return (size + largeStep - 1) &^ (largeStep - 1)
	}
	return 1 << (classOf(size) + smallestShift)
}

func classOf(size int) int { return bits.Len(uint(max(size, 1)-1) >> smallestShift) }

// Get returns a buffer of the given length, with arbitrary contents. Like the
// Go heap, it panics if the system has no address space left.
func (p *Pool) Get(size int) []byte {
	if size <= largestClass {
		p.mu.Lock()
		idle := &p.idle[classOf(size)]
		if last := len(*idle) - 1; last >= 0 {
			b := (*idle)[last]
			*idle, p.idleBytes = (*idle)[:last], p.idleBytes-cap(b)
			p.mu.Unlock()
			return b[:size]
		}
		p.mu.Unlock()
	}
	b, err := mapZeros(Capacity(size))
	if err != nil {
		panic(fmt.Sprintf("mem: map a buffer of %d bytes: %v", size, err))
	}
	if size > largestClass {
		adviseHuge(b, true) // it is about to be filled, and small pages would each fault
	}
	p.mapped.Add(int64(cap(b)))
	p.budget.Charge(cap(b))
	return b[:size]
}

// Put takes back a buffer from Get, at any length; nil is ignored. Nothing may
// touch the buffer afterwards.
func (p *Pool) Put(b []byte) {
	if b == nil {
		return
	}
	if cap(b) <= largestClass {
		p.mu.Lock()
		defer p.mu.Unlock()
		// Evict other sizes first, or a past workload would keep its buffers for good.
		class := classOf(cap(b))
		for other := len(p.idle) - 1; other >= 0 && p.idleBytes+cap(b) > p.idleLimit; other-- {
			if other != class {
				p.shed(other, p.idleLimit-cap(b))
			}
		}
		if p.idleBytes+cap(b) <= p.idleLimit {
			p.idle[class], p.idleBytes = append(p.idle[class], b), p.idleBytes+cap(b)
			return
		}
	}
	p.free(b)
}

// Grow returns b, or a replacement with the same contents, with room for more bytes.
func (p *Pool) Grow(b []byte, more int) []byte {
	if cap(b)-len(b) >= more {
		return b
	}
	grown := append(p.Get(len(b) + more)[:0], b...)
	p.Put(b)
	return grown
}

// Outstanding returns the bytes of the buffers that have not been put back.
func (p *Pool) Outstanding() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.mapped.Load() - int64(p.idleBytes)
}

// Drain frees the idle buffers.
func (p *Pool) Drain() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for class := range p.idle {
		p.shed(class, 0)
	}
}

func (p *Pool) shed(class, target int) {
	for idle := &p.idle[class]; len(*idle) > 0 && p.idleBytes > target; {
		b := (*idle)[len(*idle)-1]
		*idle, p.idleBytes = (*idle)[:len(*idle)-1], p.idleBytes-cap(b)
		p.free(b)
	}
}

func (p *Pool) free(b []byte) {
	unmap(b[:cap(b)])
	p.mapped.Add(-int64(cap(b)))
	p.budget.Charge(-cap(b))
}
