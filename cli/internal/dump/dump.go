// Package dump is the file format of export and import. JSON Lines keeps every
// key, string, hash and deadline. CSV keeps all but deadlines, and is safe to
// open in a spreadsheet.
package dump

import (
	"io"
	"unicode"
	"unicode/utf8"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
)

// Open starts to read a dump of either format. It returns io.EOF if the input
// is blank, as the dump of an empty cluster is.
func Open(input io.Reader, unmarked rows.Encoding) (feed.Reader, error) {
	lines, err := rows.NewLines(input, unmarked)
	if err != nil {
		return nil, err
	}
	format, err := rows.Detect.Resolve(lines)
	if err != nil {
		return nil, err
	}
	if format == rows.JSON {
		return jsonReader{rows.NewObjects(lines)}, nil
	}
	table, err := rows.NewTable(lines, 0, []string{"key", "value"})
	if err != nil {
		return nil, err
	}
	return csvReader{table}, nil
}

// isText reports whether data can stand in a text file and come back the same.
func isText(data []byte) bool {
	for _, r := range string(data) {
		if unicode.IsControl(r) && r != '\t' && r != '\n' && r != '\r' || r == '\ufeff' {
			return false
		}
	}
	return utf8.Valid(data)
}
