package rows

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// ColumnNumbers returns the places, from 0, of columns that are named by their
// numbers, from 1. It returns nil if any name is something else.
func ColumnNumbers(names []string) []int {
	var columns []int
	for _, name := range names {
		n, err := strconv.Atoi(name)
		if err != nil || n < 1 || n > maxFields {
			return nil
		}
		columns = append(columns, n-1)
	}
	return columns
}

// NewBareTable reads columns of delimited text that has no header. Its first
// row sets the number of fields.
func NewBareTable(lines *Lines, delimiter byte, columns []int) (*Table, error) {
	line, err := lines.Peek()
	if stated, ok := statedDelimiter(line); ok {
		delimiter, lines.held = cmp.Or(delimiter, stated), false
		line, err = lines.Peek()
	}
	if err != nil {
		return nil, err
	}
	return &Table{
		splitter: splitter{lines: lines, delimiter: cmp.Or(delimiter, delimiterOf(line))},
		columns:  columns, cells: make([][]byte, len(columns)),
	}, nil
}

// checkBare refuses a row of a table without a header that is unlike the first.
func (t *Table) checkBare() error {
	if want := cmp.Or(t.width, slices.Max(t.columns)+1); len(t.fields) < want || t.width != 0 && len(t.fields) > want {
		return &BadRow{t.line, fmt.Errorf("the row has %d fields, not %d (split at %q)", len(t.fields), want, t.delimiter)}
	}
	return nil
}

// LogColumns reads columns of lines whose fields have spaces between them. As
// in a web server's log, a field in quotes or square brackets may hold spaces.
type LogColumns struct {
	lines         *Lines
	columns       []int
	fields, cells [][]byte
}

// NewLog reads the columns at those places.
func NewLog(lines *Lines, columns []int) *LogColumns {
	return &LogColumns{lines: lines, columns: columns, fields: make([][]byte, slices.Max(columns)+1), cells: make([][]byte, len(columns))}
}

// Line returns the line of the last row.
func (l *LogColumns) Line() int64 { return l.lines.number }

// Next is as for a Table. It passes over comments.
func (l *LogColumns) Next() ([][]byte, error) {
	rest, err := l.lines.Next()
	for err == nil && rest[0] == '#' {
		rest, err = l.lines.Next()
	}
	if err != nil {
		return nil, err
	}
	for i := range l.fields {
		if rest = skipSpaces(rest); len(rest) == 0 {
			return nil, &BadRow{l.Line(), fmt.Errorf("the line has %d fields, and so no column %d", i, len(l.fields))}
		}
		if l.fields[i], rest, err = cutLogField(rest); err != nil {
			return nil, &BadRow{l.Line(), err}
		}
	}
	for i, column := range l.columns {
		l.cells[i] = l.fields[column]
	}
	return l.cells, nil
}

func isSpace(b byte) bool { return b == ' ' || b == '\t' }

func skipSpaces(text []byte) []byte {
	for len(text) > 0 && isSpace(text[0]) {
		text = text[1:]
	}
	return text
}

// cutLogField returns the field that text starts with. Escapes stay as written.
func cutLogField(text []byte) (field, rest []byte, err error) {
	end := 0
	if text[0] == '"' || text[0] == '[' {
		if end = closing(text); end < 0 {
			return nil, nil, errors.New("a quote or a bracket is left open")
		}
		if end+1 == len(text) || isSpace(text[end+1]) {
			return text[1:end], text[end+1:], nil
		}
	}
	for end < len(text) && !isSpace(text[end]) { // also for the likes of [::1]:80
		end++
	}
	return text[:end], text[end:], nil
}

// closing finds what closes the quote or bracket that text starts with.
func closing(text []byte) int {
	quoted, depth := text[0] == '"', 1
	for i := 1; i < len(text); i++ {
		switch b := text[i]; {
		case quoted && b == '\\':
			i++
		case !quoted && b == '[':
			depth++
		case quoted && b == '"', !quoted && b == ']':
			if depth--; depth == 0 {
				return i
			}
		}
	}
	return -1
}

// LooksLikeLog reports whether the next line can't well be a row of a table:
// it has a field in brackets or no delimiter, or is a directive of a W3C log.
func LooksLikeLog(lines *Lines) bool {
	rest, _ := lines.Peek() // an error comes again with the first row
	if bytes.HasPrefix(rest, []byte("#Software:")) || bytes.HasPrefix(rest, []byte("#Version:")) {
		return true
	}
	if _, stated := statedDelimiter(rest); stated || bytes.IndexByte(rest, '\t') >= 0 {
		return false
	}
	for rest = skipSpaces(rest); len(rest) > 0; rest = skipSpaces(rest) {
		field, after, err := cutLogField(rest)
		enclosed := len(field)+len(after) < len(rest)
		if err != nil || !enclosed && bytes.ContainsAny(field, ",;|") {
			return false
		}
		if enclosed && rest[0] == '[' {
			break
		}
		rest = after
	}
	return true
}
