package rows

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxTitleRows is how far down a header may stand.
const maxTitleRows = 20

// Table reads chosen columns of delimited text under a header row.
type Table struct {
	splitter
	header  []string // nil in a bare table
	columns []int
	cells   [][]byte
	// width is the first row's field count. It may differ from the header's by
	// delimiters that end the lines of one and not the other.
	width int
}

// NewTable finds the header that has the named columns, in any letter case. A
// zero delimiter is found from a "sep=" line or from the header.
//
// Only rows of one field, or of merged cells, are passed over as titles: were any
// row allowed, a mistyped name that matches a value would make a header of data.
func NewTable(lines *Lines, delimiter byte, names []string) (*Table, error) {
	t := &Table{splitter: splitter{lines: lines}, cells: make([][]byte, len(names))}
	var mismatch error
	for range maxTitleRows {
		line, err := lines.Peek()
		if err != nil {
			return nil, cmp.Or(mismatch, err)
		}
		if stated, ok := statedDelimiter(line); ok {
			delimiter, lines.held = cmp.Or(delimiter, stated), false
			continue
		}
		if line[0] == '{' && mismatch != nil {
			return nil, fmt.Errorf("line %d is JSON, but the lines above it are not: remove them", lines.number)
		}
		comment := line[0] == '#'
		t.delimiter = cmp.Or(delimiter, delimiterOf(line))
		if err := t.next(); err != nil {
			return nil, err
		}
		count := filled(t.fields)
		if count == 0 {
			continue
		}
		err = t.takeHeader(names)
		switch {
		case err == nil && (count > 1 || mismatch == nil):
			return t, nil
		case count > 1 && !comment && !spansColumns(t.fields):
			return nil, err
		}
		mismatch = cmp.Or(mismatch, err)
	}
	return nil, cmp.Or(mismatch, fmt.Errorf("the first %d rows hold no header", maxTitleRows))
}

// spansColumns reports whether a row has gaps between its fields, as one does
// whose merged cells each head several columns.
func spansColumns(fields [][]byte) bool {
	first := slices.IndexFunc(fields, func(field []byte) bool { return len(field) > 0 })
	count := filled(fields)
	return filled(fields[first:first+count]) < count
}

// statedDelimiter reads the line by which Excel is told a delimiter.
func statedDelimiter(line []byte) (byte, bool) {
	const prefix = "sep="
	line = bytes.Trim(line, `"`)
	if len(line) != len(prefix)+1 || !strings.EqualFold(string(line[:len(prefix)]), prefix) {
		return 0, false
	}
	return line[len(prefix)], true
}

func (t *Table) takeHeader(names []string) error {
	t.header, t.columns = nil, nil
	for _, field := range t.fields {
		t.header = append(t.header, string(field))
	}
	for _, name := range names {
		column, err := findColumn(t.header, name)
		if err != nil {
			return fmt.Errorf("line %d: %w", t.line, err)
		}
		t.columns = append(t.columns, column)
	}
	return nil
}

// findColumn prefers the exact spelling, and refuses to choose between equals.
func findColumn(header []string, name string) (int, error) {
	for _, matches := range []func(string) bool{
		func(title string) bool { return title == name },
		func(title string) bool { return strings.EqualFold(strings.TrimSpace(title), name) },
	} {
		if i := slices.IndexFunc(header, matches); i >= 0 {
			if slices.ContainsFunc(header[i+1:], matches) {
				return 0, fmt.Errorf("the header has two columns named %q: rename one", name)
			}
			return i, nil
		}
	}
	if !utf8.ValidString(strings.Join(header, "")) {
		return 0, fmt.Errorf("the header has no column %q, and is %w", name, ErrNotUTF8)
	}
	const shown = 20
	return 0, fmt.Errorf("%w %q, only %.40q", ErrNoColumn, name, header[:min(len(header), shown)])
}

// ErrNoColumn is for a name that the header lacks.
var ErrNoColumn = errors.New("the header has no column")

// ErrNotUTF8 is for text in an encoding that nothing in the file names.
var ErrNotUTF8 = errors.New("not UTF-8: name the file's encoding, as in --encoding windows-1252")

// Delimiter returns the byte between fields.
func (t *Table) Delimiter() byte { return t.delimiter }

// Line returns the line on which the last row starts.
func (t *Table) Line() int64 { return t.line }

// Next returns the named columns of the next row that is not empty, valid
// until the next call. Its error is io.EOF, a *BadRow, or final.
func (t *Table) Next() ([][]byte, error) {
	for {
		if err := t.next(); err != nil {
			return nil, err
		}
		if len(t.fields[0]) > 0 || filled(t.fields) > 0 {
			break
		}
	}
	if t.header == nil {
		if err := t.checkBare(); err != nil {
			return nil, err
		}
	} else if len(t.fields) != len(t.header) && !t.differsByPadding() {
		return nil, &BadRow{t.line, fmt.Errorf("the row has %d fields, but the header has %d (split at %q)",
			len(t.fields), len(t.header), t.delimiter)}
	}
	t.width = cmp.Or(t.width, len(t.fields))
	for i, column := range t.columns {
		t.cells[i] = t.fields[column]
	}
	return t.cells, nil
}

func (t *Table) differsByPadding() bool {
	if t.width != 0 && len(t.fields) != t.width {
		return false
	}
	shared := min(len(t.fields), len(t.header))
	return filled(t.fields[shared:]) == 0 && strings.Join(t.header[shared:], "") == ""
}

// RepeatsHeader reports whether the last row is the header again, as where
// files were joined. In a table of one column that can't be told from data.
func (t *Table) RepeatsHeader() bool {
	if len(t.header) < 2 || len(t.fields[0]) != len(t.header[0]) {
		return false
	}
	return slices.EqualFunc(t.fields, t.header, func(field []byte, title string) bool { return string(field) == title })
}
