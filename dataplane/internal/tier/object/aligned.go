package object

import (
	"sync"
	"unsafe"
)

// align is the unit of direct I/O.
const align = 4096

func roundUp(n int64) int64 { return (n + align - 1) &^ (align - 1) }

func startsAligned(p []byte) bool { return uintptr(unsafe.Pointer(unsafe.SliceData(p)))%align == 0 }

func alignedBuffer(size int) []byte {
	b := make([]byte, size+align)
	skip := -uintptr(unsafe.Pointer(&b[0])) % align
	return b[skip:][:size:size]
}

// bufferPool lends aligned buffers of one size.
type bufferPool struct {
	size int
	free sync.Pool
}

var (
	smallBuffers = &bufferPool{size: 32 << 10}
	largeBuffers = &bufferPool{size: 1 << 20}
)

// poolFor keeps the many small reads from each holding a large buffer.
func poolFor(size int64) *bufferPool {
	if size <= int64(smallBuffers.size) {
		return smallBuffers
	}
	return largeBuffers
}

func (p *bufferPool) get() *[]byte {
	if b, ok := p.free.Get().(*[]byte); ok {
		return b
	}
	b := alignedBuffer(p.size)
	return &b
}

func (p *bufferPool) put(b *[]byte) { p.free.Put(b) }
