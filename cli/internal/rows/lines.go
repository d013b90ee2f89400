package rows

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

const (
	// maxRowBytes fits the largest key and value, or hash, with every byte escaped.
	maxRowBytes     = 64 << 20
	leastBufferSize = 256 << 10
	endOfFileMark   = 0x1a // of DOS
)

// BadRow is a fault in one row. The rows after it can still be read.
type BadRow struct {
	Line int64
	Err  error
}

func (b *BadRow) Error() string { return fmt.Sprintf("line %d: %v", b.Line, b.Err) }
func (b *BadRow) Unwrap() error { return b.Err }

// Lines splits text at LF, CRLF or CR. It never reads beyond the line that it
// returns, so the rows of a slow pipe are seen as they come.
type Lines struct {
	text io.Reader
	err  error // what ended text
	guesser

	// buffer[start:end] is unread. buffer[start:feed] has no LF: remembering that
	// keeps a file of CRs from being searched once per line.
	buffer           []byte
	start, feed, end int

	line   []byte
	number int64
	before string // the line end before line
	after  byte   // the first byte of the line end after it
	held   bool   // Peek has read line, and Next has yet to return it
}

// NewLines decodes input and returns its lines.
func NewLines(input io.Reader, unmarked Encoding) (*Lines, error) {
	text, marked, err := decode(input, unmarked)
	if err != nil {
		return nil, err
	}
	l := &Lines{text: text, buffer: make([]byte, leastBufferSize)}
	if !marked {
		l.announce = unmarked.announce
	}
	return l, nil
}

// Number returns the number of the last line read, counting from 1.
func (l *Lines) Number() int64 { return l.number }

// Next returns the next line that is not blank, or io.EOF. The line is valid
// until the next call.
func (l *Lines) Next() ([]byte, error) {
	if l.held {
		l.held = false
		return l.line, nil
	}
	for {
		if err := l.advance(); err != nil {
			return nil, err
		}
		// Files that were joined have marks in the middle too.
		for len(l.line) >= len(byteOrderMark) && string(l.line[:len(byteOrderMark)]) == byteOrderMark {
			l.line = l.line[len(byteOrderMark):]
		}
		if !blank(l.line) {
			return l.line, nil
		}
	}
}

// Peek returns what Next will.
func (l *Lines) Peek() ([]byte, error) {
	line, err := l.Next()
	l.held = err == nil
	return line, err
}

func blank(line []byte) bool {
	for _, b := range line {
		if b != ' ' && b != '\t' && b != endOfFileMark {
			return false
		}
	}
	return true
}

// advance reads one line, blank or not.
func (l *Lines) advance() error {
	l.passLineEnd()
	searched := 0
	for {
		stop := l.findLineEnd(l.start + searched)
		if stop < l.end {
			l.line, l.after, l.start = l.buffer[l.start:stop], l.buffer[stop], stop+1
			break
		}
		if l.err == nil {
			searched = l.end - l.start
			l.fill()
			continue
		}
		// A line that an error cut short is not a row.
		if l.start == l.end || !errors.Is(l.err, io.EOF) {
			return l.err
		}
		l.line, l.start = l.buffer[l.start:l.end], l.end
		break
	}
	l.number++
	l.line = l.recode(l.line, l.number)
	return nil
}

// passLineEnd skips the LF of a CRLF, which may not have arrived with its CR.
func (l *Lines) passLineEnd() {
	l.before = "\n"
	if l.after != '\r' {
		return
	}
	l.before, l.after = "\r", 0
	for l.start == l.end && l.err == nil {
		l.fill()
	}
	if l.start < l.end && l.buffer[l.start] == '\n' {
		l.before = "\r\n"
		l.start++
	}
}

// findLineEnd returns the first CR or LF at or after from, or else l.end.
func (l *Lines) findLineEnd(from int) int {
	l.feed = max(l.feed, from)
	if i := bytes.IndexByte(l.buffer[l.feed:l.end], '\n'); i >= 0 {
		l.feed += i
	} else {
		l.feed = l.end
	}
	if i := bytes.IndexByte(l.buffer[from:l.feed], '\r'); i >= 0 {
		return from + i
	}
	return l.feed
}

// fill reads once more, keeping the unread bytes.
func (l *Lines) fill() {
	if l.start > 0 {
		l.end = copy(l.buffer, l.buffer[l.start:l.end])
		l.start, l.feed = 0, 0
	}
	if l.end == len(l.buffer) {
		if l.end >= maxRowBytes {
			l.err = fmt.Errorf("line %d is longer than the limit of %d MiB", l.number+1, maxRowBytes>>20)
			return
		}
		larger := make([]byte, min(2*l.end, maxRowBytes))
		copy(larger, l.buffer)
		l.buffer = larger
	}
	var n int
	n, l.err = l.text.Read(l.buffer[l.end:])
	l.end += n
}
