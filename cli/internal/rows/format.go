package rows

import (
	"bytes"
)

// Format is how a file lays out its rows.
type Format uint8

// The formats.
const (
	Detect Format = iota
	Delimited
	JSON // one object on each line, an array of objects, or indented objects
	Log
)

// Resolve returns f, or for Detect whether the text starts as JSON does or is
// Delimited. It may return io.EOF if the input is blank.
func (f Format) Resolve(lines *Lines) (Format, error) {
	first, second := lines.opening()
	switch {
	case f == JSON, f == Detect && (first == '{' || first == '[' && (second == '{' || second == ']' || second == 0)):
		return JSON, nil
	case f == Detect:
		f = Delimited
	}
	_, err := lines.Peek()
	return f, err
}

// Objects yields the text of each object of JSON, which it does not validate.
type Objects interface {
	// Next returns the next object, valid until the next call, or io.EOF.
	Next() ([]byte, error)
	// Number returns the line on which that object starts.
	Number() int64
}

// NewObjects reads JSON from lines that are yet unread.
func NewObjects(lines *Lines) Objects {
	first, _ := lines.opening()
	rest := bytes.TrimLeft(bytes.TrimLeft(lines.unread(), byteOrderMark+jsonSpace), "{ \t")
	if indented := len(rest) > 0 && (rest[0] == '\r' || rest[0] == '\n'); first == '[' || indented {
		return &elements{lines: lines, line: 1}
	}
	return lines
}

const jsonSpace = " \t\r\n"

func (l *Lines) unread() []byte { return l.buffer[l.start:l.end] }

// opening returns the first two bytes that are not space, or zeros. It does not
// wait for a line to end, since an array may be one line of any length.
func (l *Lines) opening() (first, second byte) {
	for {
		text := bytes.TrimLeft(bytes.TrimPrefix(l.unread(), []byte(byteOrderMark)), jsonSpace)
		if len(text) > 0 {
			first = text[0]
			if text = bytes.TrimLeft(text[1:], jsonSpace); len(text) > 0 {
				second = text[0]
			}
		}
		if l.err != nil || second != 0 && l.end >= len(byteOrderMark) {
			return first, second
		}
		first, second = 0, 0
		l.fill()
	}
}
