package dump

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"regexp"
	"unicode/utf8"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

// CSVHeader is the first line of a CSV dump.
const CSVHeader = "key,value\n"

const (
	base64Mark     = "base64:"
	hashMark       = "hash:"
	hashBase64Mark = "hash_base64:"
	formulaStarts  = `[=+\-@＝＋－＠]`
)

var (
	// guardable matches what takes an apostrophe in front: a formula, or text that
	// looks encoded. It allows for apostrophes already there, so that guarding can
	// be undone while a plain 'tis stays as it is.
	guardable      = regexp.MustCompile(`^'*([\t\r]|[\s\pZ]*` + formulaStarts + `|` + base64Mark + `)`)
	negativeNumber = regexp.MustCompile(`^-\d+(\.\d+)?$`)
	// innerFormula matches text that starts a formula once it is split by a
	// spreadsheet that expects another delimiter, and so ignores our quotes.
	innerFormula = regexp.MustCompile(`[;\t\r\n][\s\pZ"]*` + formulaStarts)
	// hashLike matches the text of a hash, and the strings that take an apostrophe to differ from one.
	hashLike = regexp.MustCompile(`^'*(` + hashMark + `|` + hashBase64Mark + `)\s*\{`)
)

// CSVWriter returns a function that writes an item as one row.
func CSVWriter(w io.Writer) func(client.Item) error {
	var row []byte
	return func(item client.Item) error {
		row = appendCell(row[:0], item.Key)
		if len(item.Key) == 0 {
			row = append(row, base64Mark...) // so that an empty cell can count as a mistake
		}
		row = append(appendCell(append(row, ','), valueText(item)), '\n')
		_, err := w.Write(row)
		return err
	}
}

// valueText keeps a hash in one row, so that it is imported whole or not at all.
func valueText(item client.Item) []byte {
	if item.IsHash {
		object, inBase64 := hashObject(item.Fields)
		if inBase64 {
			return append([]byte(hashBase64Mark), object...)
		}
		return append([]byte(hashMark), object...)
	}
	if hashLike.Match(item.Value) {
		return append([]byte{'\''}, item.Value...)
	}
	return item.Value
}

func parseValue(cell []byte, write *feed.Write) error {
	text, err := parseCell(cell)
	switch {
	case err != nil, !hashLike.Match(text):
		write.Value = text
	case text[0] == '\'':
		write.Value = text[1:]
	default:
		object, inBase64 := bytes.CutPrefix(text, []byte(hashBase64Mark))
		write.Kind = feed.SetHash
		write.Fields, err = parseHashObject(bytes.TrimPrefix(object, []byte(hashMark)), inBase64)
	}
	return err
}

func appendCell(row, data []byte) []byte {
	if !isText(data) || bytes.ContainsAny(data, ";\t\r\n") && innerFormula.Match(data) {
		return base64.StdEncoding.AppendEncode(append(row, base64Mark...), data)
	}
	if guardable.Match(data) && !negativeNumber.Match(data) {
		data = append([]byte{'\''}, data...)
	}
	if !bytes.ContainsAny(data, "\",;\t\r\n") && len(bytes.TrimSpace(data)) == len(data) {
		return append(row, data...)
	}
	row = append(row, '"')
	row = append(row, bytes.ReplaceAll(data, []byte(`"`), []byte(`""`))...)
	return append(row, '"')
}

func parseCell(cell []byte) ([]byte, error) {
	if encoded, ok := bytes.CutPrefix(cell, []byte(base64Mark)); ok {
		data, err := base64.StdEncoding.AppendDecode(nil, encoded)
		if err != nil {
			return nil, fmt.Errorf("%.40q: %w", cell, err)
		}
		return data, nil
	}
	if !utf8.Valid(cell) {
		return nil, fmt.Errorf("%.40q is %w", cell, rows.ErrNotUTF8)
	}
	if guarded, ok := bytes.CutPrefix(cell, []byte{'\''}); ok && guardable.Match(guarded) {
		return guarded, nil
	}
	return cell, nil
}

type csvReader struct{ table *rows.Table }

func (c csvReader) Read(write *feed.Write) error {
	cells, err := c.table.Next()
	if err != nil {
		return err
	}
	*write = feed.Write{Kind: feed.Set, Line: c.table.Line()}
	if len(cells[0]) == 0 {
		err = fmt.Errorf("the key is missing; write %q for the empty key", base64Mark)
	} else if write.Key, err = parseCell(cells[0]); err == nil {
		err = parseValue(cells[1], write)
	}
	if err != nil {
		return &rows.BadRow{Line: write.Line, Err: err}
	}
	return nil
}
