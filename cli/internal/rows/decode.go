// Package rows reads text files as people save them: it decodes what a file
// marks about itself, splits lines at any line end, and reads delimited
// tables. What it can't be sure of is an error, never a guess.
package rows

import (
	"bufio"
	"compress/gzip"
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
type Encoding struct{ encoding encoding.Encoding }

// ParseEncoding finds an encoding by any of the names that browsers know.
func ParseEncoding(name string) (Encoding, error) {
	found, err := htmlindex.Get(name)
	if err != nil || found == encoding.Replacement {
		return Encoding{}, fmt.Errorf("unknown encoding %q: try utf-8, windows-1252 or shift_jis", name)
	}
	if found == unicode.UTF8 {
		return Encoding{}, nil // its decoder would hide bad bytes
	}
	return Encoding{found}, nil
}

const (
	byteOrderMark = "\xef\xbb\xbf"
	gzipMagic     = "\x1f\x8b"
	magicBytes    = 4
)

// unreadable says what to do with files that are known not to be text.
var unreadable = map[string]string{
	"PK\x03\x04":       "a zip archive or a spreadsheet: unpack it, or save it as CSV",
	"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
	"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it through zstd -dc",
	"\xfd7zX":          "compressed with xz: pipe it through xz -dc",
	"BZh9":             "compressed with bzip2: pipe it through bzip2 -dc",
}

// decode returns the text of input as UTF-8, which it does not validate.
func decode(input io.Reader, unmarked Encoding) (io.Reader, error) {
	text, head, err := peek(input)
	if err == nil && strings.HasPrefix(head, gzipMagic) {
		if text, err = gzip.NewReader(text); err == nil {
			text, head, err = peek(text)
		}
	}
	if err != nil {
		return nil, err
	}
	if advice, ok := unreadable[head]; ok {
		return nil, errors.New("the input is " + advice)
	}
	if found := encodingOf(head, unmarked.encoding); found != nil {
		return found.NewDecoder().Reader(text), nil
	}
	return text, nil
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
