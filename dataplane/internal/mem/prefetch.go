package mem

import "unsafe"

// LineSize is the size of a cache line.
const LineSize = 64

// Line is an address to prefetch. It is never read through, so it may be stale.
type Line uintptr

// EndOf returns the line of the byte after b.
func EndOf(b []byte) Line { return LineOf(unsafe.SliceData(b)) + Line(len(b)) }

// LineOf returns the line that holds *p.
func LineOf[T any](p *T) Line { return Line(unsafe.Pointer(p)) }
