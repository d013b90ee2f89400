// Package journal makes commits durable, and reads them back.
//
// Each worker appends items to a Buffer of its own, in runs. A run carries a
// ticket, and of two changes to one entry the later never has the lower ticket.
// A commit is its workers' frames followed by one closing frame; it counts only
// if all of them are whole. Sorting its runs by ticket gives an order for redo.
//
//	run: | u64 ticket | u32 size | items |
package journal

import (
	"encoding/binary"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
)

var le = binary.LittleEndian

// Ticket orders the runs of one commit.
type Ticket uint64

const runHeaderSize = 12

// Buffer holds what one worker changed in one commit, as future frames.
type Buffer struct {
	current []byte
	// limit is cap(current) while a run is open, and zero otherwise, so that
	// the fast path needs one test.
	limit  int
	run    int // where the open run's header is
	ticket Ticket
	full   [][]byte
}

// SetTicket puts what follows into a new run.
func (b *Buffer) SetTicket(t Ticket) {
	b.closeRun()
	b.ticket = t
}

func (b *Buffer) closeRun() {
	if b.limit != 0 {
		le.PutUint32(b.current[b.run+8:], uint32(len(b.current)-b.run-runHeaderSize))
		b.limit = 0
	}
}

// Fits reports whether size bytes can be appended without a call to Reserve.
func (b *Buffer) Fits(size int) bool { return len(b.current)+size <= b.limit }

// Reserve makes size bytes fit, and returns how much new memory that took.
func (b *Buffer) Reserve(size int, pool *mem.Pool, frameSize int) (grown int) {
	b.closeRun()
	if len(b.current)+runHeaderSize+size > cap(b.current) {
		if b.current != nil {
			b.full = append(b.full, b.current)
		}
		b.current = pool.Get(max(frameSize, frame.HeaderSize+runHeaderSize+size))[:frame.HeaderSize]
		grown = cap(b.current)
	}
	b.run, b.limit = len(b.current), cap(b.current)
	b.current = le.AppendUint32(le.AppendUint64(b.current, uint64(b.ticket)), 0)
	return grown
}

// End returns an empty slice at the end of the buffer, to append what fits.
func (b *Buffer) End() []byte { return b.current[len(b.current):] }

// Line returns the cache line at End.
func (b *Buffer) Line() mem.Line { return mem.EndOf(b.current) }

// Advance adds the n bytes that were written at End.
func (b *Buffer) Advance(n int) { b.current = b.current[:len(b.current)+n] }

// Take moves the buffer's frames to the end of frames.
func (b *Buffer) Take(frames [][]byte) [][]byte {
	b.closeRun()
	frames = append(frames, b.full...)
	if b.current != nil {
		frames = append(frames, b.current)
	}
	b.current, b.full = nil, b.full[:0]
	return frames
}
