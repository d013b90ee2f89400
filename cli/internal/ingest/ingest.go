// Package ingest turns a file of events into increments: one per row, under a
// key made of some of its columns. It is pure; package feed applies the result.
package ingest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
)

// Options say what to count, and settle what a file leaves open.
type Options struct {
	Key    []string // the columns that make the key
	Sum    string   // the column to add; if empty, each row adds 1
	Prefix string
	TTL    time.Duration // if above zero, how long a key lives after its last row

	// Time names the columns that, with spaces between them, make a row's time.
	// The key then ends in the start of the Bucket, of whole seconds, that holds it.
	Time       []string
	Bucket     time.Duration
	TimeFormat TimeFormat
	Zone       *time.Location // of the times that name none; nil is UTC

	Format    rows.Format
	Encoding  rows.Encoding
	Delimiter byte // 0 to find it
	NoHeader  bool
	Decimal   DecimalMark
}

// Open starts to read events. It returns io.EOF if the input is blank.
func (o Options) Open(input io.Reader) (feed.Reader, error) {
	lines, err := rows.NewLines(input, o.Encoding)
	if err != nil {
		return nil, err
	}
	names := slices.Concat(o.Key, o.Time)
	if o.Sum != "" {
		names = append(names, o.Sum)
	}
	r := &reader{
		options: o, numbers: numberParser{mark: o.Decimal}, jsonNumbers: numberParser{mark: Point}, key: []byte(o.Prefix),
		times: newTimeParser(o.TimeFormat, cmp.Or(o.Zone, time.UTC)), windows: windows{seconds: int64(o.Bucket / time.Second)},
	}
	if r.source, err = o.openSource(lines, names); err != nil {
		return nil, err
	}
	if table, ok := r.source.(joinedTables); ok {
		r.numbers.pointMayGroup = table.Delimiter() == ';'
	}
	return r, nil
}

type reader struct {
	options              Options
	source               source
	numbers, jsonNumbers numberParser
	times                timeParser
	windows              windows
	key                  []byte // starts with the prefix
	time, suffix         []byte // of the last row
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
	if len(r.options.Time) > 0 {
		if err := r.appendWindow(cells[len(parts):][:len(r.options.Time)]); err != nil {
			return fmt.Errorf("%.40q in column %q %w", r.time, strings.Join(r.options.Time, ","), err)
		}
	}
	write.Key, write.TTL = r.key, r.options.TTL
	if r.options.Sum == "" {
		write.Kind, write.Int = feed.AddInt, 1
		return nil
	}
	amount := cells[len(cells)-1]
	if err := r.parseAmount(amount, write); err != nil {
		return fmt.Errorf("%.40q in column %q %w", amount, r.options.Sum, err)
	}
	return nil
}

func (r *reader) appendWindow(cells [][]byte) error {
	if len(cells) == 1 && r.suffix != nil && bytes.Equal(cells[0], r.time) { // rows in order repeat their time
		r.key = append(r.key, r.suffix...)
		return nil
	}
	r.time, r.suffix = append(r.time[:0], cells[0]...), nil
	for _, cell := range cells[1:] {
		r.time = append(append(r.time, ' '), cell...)
	}
	unix, err := r.times.parse(bytes.TrimSpace(r.time))
	if err != nil {
		return err
	}
	r.suffix, err = r.windows.suffixOf(unix)
	r.key = append(r.key, r.suffix...)
	return err
}

func (r *reader) parseAmount(text []byte, write *feed.Write) error {
	switch source := r.source.(type) {
	case *objects:
		if source.endsInNumber {
			return r.jsonNumbers.parse(text, write)
		}
	case *rows.LogColumns:
		if string(text) == "-" { // how a web server logs a reply without a body
			write.Kind, write.Int = feed.AddInt, 0
			return nil
		}
	}
	return r.numbers.parse(text, write)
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
	if !slices.ContainsFunc(key, func(b byte) bool { return b == 0 || b >= utf8.RuneSelf }) {
		return nil
	}
	if bytes.IndexByte(key, 0) >= 0 {
		return errors.New("not text: it has a zero byte")
	}
	if !utf8.Valid(key) {
		return rows.ErrNotUTF8
	}
	return nil
}
