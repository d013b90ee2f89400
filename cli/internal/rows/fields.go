package rows

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// maxFields bounds the memory that a line of delimiters can take.
const maxFields = 1 << 16

// splitter cuts rows into fields as RFC 4180 does, and drops the spaces around
// them. Unlike encoding/csv it allocates nothing per row, and keeps the line
// ends inside quotes byte for byte.
type splitter struct {
	lines     *Lines
	delimiter byte
	line      int64 // where the row starts
	fields    [][]byte
	unquoted  []byte // backs the fields of a row that has quotes
}

// next reads a row into s.fields.
func (s *splitter) next() error {
	line, err := s.lines.Next()
	if err != nil {
		return err
	}
	s.line, s.fields = s.lines.number, s.fields[:0]
	if len(line) >= maxFields || bytes.IndexByte(line, '"') >= 0 {
		return s.splitCarefully(line)
	}
	fields := s.fields // a local, which the compiler keeps in registers
	for {
		i := bytes.IndexByte(line, s.delimiter)
		if i < 0 {
			s.fields = append(fields, trim(line))
			return nil
		}
		fields, line = append(fields, trim(line[:i])), line[i+1:]
	}
}

// splitCarefully copies each field, since reading a further line of the same
// row moves the earlier ones.
func (s *splitter) splitCarefully(rest []byte) error {
	s.unquoted = s.unquoted[:0]
	for len(s.fields) < maxFields {
		from := len(s.unquoted)
		inside, quoted := bytes.CutPrefix(bytes.TrimLeft(rest, " "), []byte{'"'})
		if quoted {
			var err error
			if rest, err = s.unquote(inside); err != nil {
				return err
			}
		}
		field, after, more := bytes.Cut(rest, []byte{s.delimiter})
		if field = trim(field); quoted && len(field) > 0 {
			return s.strayQuote()
		}
		s.unquoted = append(s.unquoted, field...)
		s.fields = append(s.fields, s.unquoted[from:])
		if !more {
			return nil
		}
		rest = after
	}
	return fmt.Errorf("line %d has more than the limit of %d fields", s.line, maxFields)
}

// strayQuote is a BadRow only within one line. Otherwise the quote has
// swallowed other rows, which skipping this one would silently lose.
func (s *splitter) strayQuote() error {
	if s.lines.number > s.line {
		return fmt.Errorf("line %d: a quote is left open, and runs into line %d", s.line, s.lines.number)
	}
	return &BadRow{s.line, errors.New(`text follows a closing quote: write a quote inside a field as ""`)}
}

// unquote appends a field to s.unquoted, and returns what follows its closing quote.
func (s *splitter) unquote(rest []byte) ([]byte, error) {
	for {
		text, after, found := bytes.Cut(rest, []byte{'"'})
		s.unquoted = append(s.unquoted, text...)
		if found {
			if len(after) == 0 || after[0] != '"' {
				return after, nil
			}
			s.unquoted, rest = append(s.unquoted, '"'), after[1:]
			continue
		}
		err := s.lines.advance()
		if errors.Is(err, io.EOF) || len(s.unquoted) > maxRowBytes {
			return nil, fmt.Errorf("line %d: a quote is not closed before the input ends or the row reaches %d MiB", s.line, maxRowBytes>>20)
		}
		if err != nil {
			return nil, err
		}
		s.unquoted, rest = append(s.unquoted, s.lines.before...), s.lines.line
	}
}

func trim(field []byte) []byte {
	if n := len(field); n == 0 || isGraphicASCII(field[0]) && isGraphicASCII(field[n-1]) {
		return field
	}
	return bytes.TrimSpace(field)
}

func isGraphicASCII(b byte) bool { return '!' <= b && b <= '~' }

// filled counts the fields that are not empty.
func filled(fields [][]byte) int {
	count := 0
	for _, field := range fields {
		if len(field) > 0 {
			count++
		}
	}
	return count
}

// delimiterOf returns the delimiter that a line has most of outside quotes. A
// tie goes to the one less likely to be part of a name.
func delimiterOf(line []byte) byte {
	var counts [256]int
	quoted := false
	for _, b := range line {
		if b == '"' {
			quoted = !quoted
		} else if !quoted {
			counts[b]++
		}
	}
	best := byte(',')
	for _, b := range []byte("|,;\t") {
		if counts[b] > 0 && counts[b] >= counts[best] {
			best = b
		}
	}
	return best
}
