package hlog

import (
	"errors"
	"fmt"
	"sync/atomic"
)

// ErrTruncated reports a read below the log's beginning. Compaction has moved
// whatever was live there, so the reader should look it up again.
var ErrTruncated = errors.New("the log was truncated")

// Span is flushed bytes in a pooled buffer.
type Span struct {
	Bytes []byte
	// Continues is set if the page that holds the bytes starts inside an allocation.
	Continues bool
	// Remote is set if they came from the shared tier, and not from its cache.
	Remote bool

	buffer []byte
}

// Reader reads what is flushed, of any log, and counts its reads.
type Reader struct {
	log   *Log
	reads atomic.Uint64
}

// Reads returns how many reads have been made.
func (r *Reader) Reads() uint64 { return r.reads.Load() }

// Read makes one disk read, for the want bytes from a on. It returns more if
// the last block holds more, and fewer if the page or the size of one read ends
// first, but always at least 8. The caller gives the span back with Release.
func (r *Reader) Read(a Address, want int) (Span, error) {
	l := r.log
	inPage := int(a.Offset()) % l.config.PageSize
	first := inPage / payloadSize
	count := min(blocksPer(min(inPage+want, l.config.PageSize))-first, stagingBlocks)
	buffer := l.config.Pool.Get(count * blockSize)
	r.reads.Add(1)
	flags, remote, err := l.readBlocks(a-Address(inPage), first, buffer)
	if err != nil {
		l.config.Pool.Put(buffer)
		if l.inFiles(a) && a < Address(l.begin.Load()) {
			return Span{}, ErrTruncated
		}
		return Span{}, err
	}
	end := min(count*payloadSize, l.config.PageSize-first*payloadSize)
	return Span{buffer[inPage-first*payloadSize : end], flags&flagContinues != 0, remote, buffer}, nil
}

func (l *Log) inFiles(a Address) bool { return l.files != nil && a.Log() == l.id }

func (l *Log) readBlocks(page Address, block int, buffer []byte) (flags uint16, remote bool, err error) {
	switch {
	case l.inFiles(page):
		flags, err = l.files.readBlocks(page, block, buffer)
		return flags, false, err
	case l.config.Shared == nil:
		return 0, false, fmt.Errorf("a record is in log %d of a shared tier, and the node has none", page.Log())
	}
	return l.config.Shared.readBlocks(page, block, buffer)
}

// Release ends the use of a span.
func (l *Log) Release(s Span) { l.config.Pool.Put(s.buffer) }

// ReadFull fills b with the flushed bytes from a on.
func (r *Reader) ReadFull(b []byte, a Address) error {
	for len(b) > 0 {
		span, err := r.Read(a, len(b))
		if err != nil {
			return err
		}
		n := copy(b, span.Bytes)
		r.log.Release(span)
		b, a = b[n:], a+Address(n)
	}
	return nil
}

// RunStart returns the last page start, up to a, that no allocation spans.
func (r *Reader) RunStart(a Address) (Address, error) {
	size := Address(r.log.config.PageSize)
	for a &^= size - 1; ; a -= size {
		span, err := r.Read(a, 1)
		r.log.Release(span)
		if err != nil || !span.Continues {
			return a, err
		}
	}
}
