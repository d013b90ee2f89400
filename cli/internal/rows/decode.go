// Package rows reads text files as people save them: it decodes what a file
// marks about itself, splits lines at any line end, and reads tables, logs
// and JSON. What it can't be sure of is an error, never a silent guess.
package rows

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Encoding is the encoding of a file that does not mark its own. The zero
// value is UTF-8.
type Encoding struct {
	encoding encoding.Encoding
	announce func(line int64)
}

// Unstated is UTF-8, or Windows-1252 for text that is not UTF-8 and makes sense
// that way. A code page can't be known for sure, so announce is told of it.
func Unstated(announce func(line int64)) Encoding { return Encoding{announce: announce} }

// ParseEncoding finds an encoding by any of the names that browsers know.
func ParseEncoding(name string) (Encoding, error) {
	found, err := htmlindex.Get(name)
	if err != nil || found == encoding.Replacement {
		return Encoding{}, fmt.Errorf("unknown encoding %q: try utf-8, windows-1252 or shift_jis", name)
	}
	if found == unicode.UTF8 {
		return Encoding{}, nil // its decoder would hide bad bytes
	}
	return Encoding{encoding: found}, nil
}

const (
	byteOrderMark = "\xef\xbb\xbf"
	magicBytes    = 4
)

// unreadable says what to do with files that are known not to be text.
var unreadable = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet: unpack it, or save it as CSV",
	"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
	"\xfd7zX":          "compressed with xz: pipe it through xz -dc",
	"BZh9":             "compressed with bzip2: pipe it through bzip2 -dc",
}

// decode returns the text of input as UTF-8, which it does not validate, and
// whether the input marks its encoding.
func decode(input io.Reader, unmarked Encoding) (text io.Reader, marked bool, err error) {
	text, head, err := peek(input)
	if err != nil {
		return nil, false, err
	}
	text, packed, err := decompress(text, head)
	if err == nil && packed {
		text, head, err = peek(text)
	}
	if err != nil {
		return nil, false, err
	}
	if advice, ok := unreadable[head]; ok {
		return nil, false, errors.New("the input is " + advice)
	}
	if found := encodingOf(head, unmarked.encoding); found != nil {
		return found.NewDecoder().Reader(text), true, nil
	}
	return text, strings.HasPrefix(head, byteOrderMark), nil
}

func peek(input io.Reader) (whole io.Reader, head string, err error) {
	buffered := bufio.NewReader(input)
	first, err := buffered.Peek(magicBytes)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, string(first), err
}

// encodingOf tells an encoding from a text's first bytes; nil is UTF-8. Without
// a mark, a zero byte beside the first letter gives UTF-16 away.
func encodingOf(head string, unmarked encoding.Encoding) encoding.Encoding {
	switch {
	case strings.HasPrefix(head, byteOrderMark):
		return nil
	case head == "\xff\xfe\x00\x00", head == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case strings.HasPrefix(head, "\xff\xfe"), strings.IndexByte(head, 0) == 1:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case strings.HasPrefix(head, "\xfe\xff"), strings.IndexByte(head, 0) == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return unmarked
}
