package rows

import (
	"errors"
	"fmt"
	"io"
)

// elements cuts JSON into the elements of its outermost arrays, or into its
// values where they stand in no array. It holds one element at a time.
type elements struct {
	lines *Lines // only for its buffer
	// line is where the unread text starts, and first where the last element did.
	line, first int64
	previous    byte

	inArray, needsComma bool
}

func (e *elements) Number() int64 { return e.first }

func (e *elements) Next() ([]byte, error) {
	for {
		b, err := e.byteAt(0)
		if errors.Is(err, io.EOF) && e.inArray {
			return nil, fmt.Errorf("line %d: the input ends before the array is closed", e.line)
		}
		switch {
		case err != nil:
			return nil, err
		case b == ' ', b == '\t', b == '\r', b == '\n':
		case !e.inArray && (b == byteOrderMark[0] || b == byteOrderMark[1] || b == byteOrderMark[2] || b == endOfFileMark):
		case !e.inArray && b == '[', e.inArray && b == ']':
			e.inArray, e.needsComma = !e.inArray, false
		case e.needsComma && b == ',':
			e.needsComma = false
		case e.needsComma, b == ',', b == '}', !e.inArray && b != '{':
			return nil, fmt.Errorf("line %d: the JSON is malformed at %q", e.line, b)
		default:
			return e.element()
		}
		e.count(b)
		e.lines.start++
	}
}

// element reads up to the end of the value that the unread text starts with.
func (e *elements) element() ([]byte, error) {
	e.first, e.needsComma = e.line, e.inArray
	depth, quoted, escaped := 0, false, false
	for n := 0; ; n++ {
		b, err := e.byteAt(n)
		switch {
		case errors.Is(err, io.EOF):
			return nil, fmt.Errorf("line %d: the input ends before the JSON value that starts there", e.first)
		case err != nil:
			return nil, err
		case quoted && (b == '\r' || b == '\n'):
			// Going on would take rows for text, and lose them.
			return nil, fmt.Errorf("line %d: a quote is left open", e.line)
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = b != '"', b == '\\'
		case b == '"':
			quoted = true
		case b == '{', b == '[':
			depth++
		case depth == 0 && (b == ',' || b == ']'):
			return e.take(n), nil
		case b == '}', b == ']':
			if depth--; depth <= 0 {
				return e.take(n + 1), nil
			}
		}
		e.count(b)
	}
}

func (e *elements) take(n int) []byte {
	element := e.lines.unread()[:n]
	e.lines.start += n
	return e.lines.recode(element, e.first)
}

func (e *elements) count(b byte) {
	if b == '\r' || b == '\n' && e.previous != '\r' {
		e.line++
	}
	e.previous = b
}

// byteAt returns a byte of the unread text, reading more if it must.
func (e *elements) byteAt(n int) (byte, error) {
	l := e.lines
	for l.start+n >= l.end {
		if l.err != nil {
			return 0, l.err
		}
		l.number = e.first - 1 // for the message about a row that is too long
		l.fill()
	}
	return l.buffer[l.start+n], nil
}
