// Package ingest turns a file of events into increments: one per row, under a
// key made of some of its columns. It is pure; package feed applies the result.
package ingest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
)

// Options say what to count, and settle what a file leaves open.
type Options struct {
	Key    []string // the columns that make the key
	Sum    string   // the column to add; if empty, each row adds 1
	Prefix string

	Format    rows.Format
	Encoding  rows.Encoding
	Delimiter byte // 0 to find it
	Decimal   DecimalMark
}

// source yields the wanted columns of each row, as a rows.Table does.
type source interface {
	Next() ([][]byte, error)
	Line() int64
}

// Open starts to read events. It returns io.EOF if the input is blank.
func (o Options) Open(input io.Reader) (feed.Reader, error) {
	lines, err := rows.NewLines(input, o.Encoding)
	if err != nil {
		return nil, err
	}
	format, err := o.Format.Resolve(lines)
	if err != nil {
		return nil, err
	}
	names := slices.Clone(o.Key)
	if o.Sum != "" {
		names = append(names, o.Sum)
	}
	r := &reader{options: o, numbers: numberParser{mark: o.Decimal}, key: []byte(o.Prefix)}
	if format == rows.JSONLines {
		r.source = newObjects(lines, names)
		return r, nil
	}
	table, err := rows.NewTable(lines, o.Delimiter, names)
	if err != nil {
		return nil, err
	}
	r.source, r.numbers.pointMayGroup = joinedTables{table}, table.Delimiter() == ';'
	return r, nil
}

// joinedTables passes over the headers that `cat *.csv` leaves among the rows.
type joinedTables struct{ *rows.Table }

func (j joinedTables) Next() ([][]byte, error) {
	for {
		if cells, err := j.Table.Next(); err != nil || !j.RepeatsHeader() {
			return cells, err
		}
	}
}

type reader struct {
	options Options
	source  source
	numbers numberParser
	key     []byte // starts with the prefix
}

func (r *reader) Read(write *feed.Write) error {
	cells, err := r.source.Next()
	if err != nil {
		return err
	}
	write.Line = r.source.Line()
	if err := r.convert(cells, write); err != nil {
		return &rows.BadRow{Line: write.Line, Err: err}
	}
	return nil
}

func (r *reader) convert(cells [][]byte, write *feed.Write) error {
	parts, prefix := cells[:len(r.options.Key)], len(r.options.Prefix)
	r.key = appendKey(r.key[:prefix], parts)
	if len(r.key)-prefix == len(parts)-1 { // nothing but separators
		return fmt.Errorf("the key %q is empty", r.options.Key)
	}
	if err := checkText(r.key[prefix:]); err != nil {
		return fmt.Errorf("the key %.80q is %w", r.key[prefix:], err)
	}
	write.Key = r.key
	if r.options.Sum == "" {
		write.Kind, write.Int = feed.AddInt, 1
		return nil
	}
	if err := r.numbers.parse(cells[len(parts)], write); err != nil {
		return fmt.Errorf("%.40q in column %q %w", cells[len(parts)], r.options.Sum, err)
	}
	return nil
}

// appendKey joins parts with colons. Where there are several, it escapes their
// colons and backslashes, so that different rows never share a key.
func appendKey(key []byte, parts [][]byte) []byte {
	if len(parts) == 1 {
		return append(key, parts[0]...)
	}
	for i, part := range parts {
		if i > 0 {
			key = append(key, ':')
		}
		for _, b := range part {
			if b == ':' || b == '\\' {
				key = append(key, '\\')
			}
			key = append(key, b)
		}
	}
	return key
}

// checkText refuses a key that was decoded wrongly: it would be counted apart
// from the same key in a clean file.
func checkText(key []byte) error {
	if bytes.IndexByte(key, 0) >= 0 {
		return errors.New("not text: it has a zero byte")
	}
	if !utf8.Valid(key) {
		return rows.ErrNotUTF8
	}
	return nil
}
