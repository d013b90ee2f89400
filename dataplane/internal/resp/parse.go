package resp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// The limits on a request. Past one, the connection ends.
const (
	// maxLine is Redis's for an inline command, and for a line that gives a length.
	maxLine      = 64 << 10
	maxArguments = 1 << 16
	maxRequest   = op.MaxValue + 1<<20
)

// protocolError is a request that can't be read. Its text is the reply.
type protocolError string

func (e protocolError) Error() string { return "ERR Protocol error: " + string(e) }

// errHTTP ends a connection without a word. A web page can make a browser send
// a request to any port, and the lines of its body would pass for commands.
var errHTTP = errors.New("an HTTP request")

// parser splits requests into arguments. Between calls it remembers how much of
// an incomplete request is sound, so that one which trickles in is read only twice.
type parser struct {
	checked, left int
	// need is a size below which the incomplete request can't end.
	need int
}

// parse appends the arguments of the request that b starts with to args, and
// returns its size. That is zero if it is incomplete, and the next call must then
// get the same bytes and more. The arguments lie in b, which may be changed.
func (p *parser) parse(b []byte, args [][]byte) (_ [][]byte, size int, err error) {
	if len(b) < max(p.need, 1) {
		return args, 0, nil
	}
	if b[0] != '*' {
		return p.parseInline(b, args)
	}
	if p.left > 0 {
		if _, size, err = p.parseBulks(b, p.checked, p.left, nil, false); size == 0 {
			return args, 0, err
		}
	}
	count, at, err := length(b, 0, "mbulk")
	switch {
	case at == 0:
		return args, 0, err
	case err != nil || count > math.MaxInt32:
		return args, 0, protocolError("invalid multibulk length")
	case count > maxArguments:
		return args, 0, protocolError(fmt.Sprintf("invalid multibulk length: the limit is %d arguments", maxArguments))
	}
	whole, size, err := p.parseBulks(b, at, int(count), args, true)
	if size == 0 {
		return whole[:len(args)], 0, err
	}
	return whole, size, nil
}

var errNoNumber = errors.New("not a number")

// length reads the number on the line at start, after its type byte. It returns
// where the next line starts, or zero if this one is incomplete.
func length(b []byte, start int, of string) (n int64, next int, err error) {
	// Nearly all have one or two digits.
	if line := b[start:]; len(line) >= 5 && line[1]-'1' < 9 {
		if n = int64(line[1] - '0'); line[2] == '\r' {
			return n, start + 4, nil
		} else if line[2]-'0' <= 9 && line[3] == '\r' {
			return 10*n + int64(line[2]-'0'), start + 5, nil
		}
	}
	end := bytes.IndexByte(b[start:min(len(b), start+maxLine+1)], '\r')
	switch {
	case end < 0 && len(b)-start > maxLine:
		return 0, 0, protocolError("too big " + of + " count string")
	case end < 0 || start+end+2 > len(b):
		return 0, 0, nil
	}
	n, ok := number.ParseInt(b[min(start+1, start+end) : start+end])
	if !ok {
		err = errNoNumber
	}
	return n, start + end + 2, err
}

func (p *parser) parseBulks(b []byte, at, left int, args [][]byte, keep bool) (_ [][]byte, size int, err error) {
	for ; left > 0; left-- {
		n, start, err := length(b, at, "bulk")
		end := start + int(n) + 2
		switch {
		case start == 0:
			end = len(b) + 1
		case b[at] != '$':
			err = protocolError(fmt.Sprintf("expected '$', got '%s'", b[at:at+1]))
		case err != nil || n < 0 || n > 512<<20:
			err = protocolError("invalid bulk length")
		case n > op.MaxValue:
			err = protocolError(fmt.Sprintf("invalid bulk length: the limit is %d bytes", op.MaxValue))
		}
		if err == nil && end > maxRequest {
			err = protocolError(fmt.Sprintf("too big request: the limit is %d bytes", maxRequest))
		}
		if err != nil || end > len(b) {
			*p = parser{checked: at, left: left, need: end}
			return args, 0, err
		}
		if at = end; keep {
			args = append(args, b[start:end-2:end-2])
		}
	}
	*p = parser{}
	return args, at, nil
}

func (p *parser) parseInline(b []byte, args [][]byte) (_ [][]byte, size int, err error) {
	end := bytes.IndexByte(b[p.checked:min(len(b), maxLine+1)], '\n')
	if end < 0 {
		if p.checked = min(len(b), maxLine); len(b) > maxLine {
			err = protocolError("too big inline request")
		}
		return args, 0, err
	}
	end, p.checked = end+p.checked, 0
	words, ok := splitWords(bytes.TrimSuffix(b[:end], []byte{'\r'}), args)
	switch own := words[len(args):]; {
	case len(own) == 3 && bytes.HasPrefix(own[2], []byte("HTTP/")) && bytes.ContainsAny(own[1], "/*:"),
		len(own) > 0 && (is(own[0], "post") || is(own[0], "host:")):
		return args, 0, errHTTP
	case !ok:
		return args, 0, protocolError("unbalanced quotes in request")
	}
	return words, end + 1, nil
}

// splitWords splits a line as Redis does: at spaces, but for those in quotes.
// Between double quotes there are C's escapes. It decodes the words in place.
func splitWords(line []byte, words [][]byte) (_ [][]byte, ok bool) {
	line, _, _ = bytes.Cut(line, []byte{0})
	for at := 0; ; {
		for at < len(line) && isSpace(line[at]) {
			at++
		}
		if at == len(line) {
			return words, true
		}
		word := line[at:at]
		for ; at < len(line) && (!isSpace(line[at]) || line[at] == '\v' || line[at] == '\f'); at++ {
			if line[at] == '"' || line[at] == '\'' {
				if word, at, ok = unquote(line, at, word); !ok {
					return words, false
				}
				break
			}
			word = append(word, line[at])
		}
		words = append(words, word[:len(word):len(word)])
	}
}

func isSpace(c byte) bool { return c == ' ' || c-'\t' <= '\r'-'\t' }

// unquote appends the quoted text at start to word, and returns where it ends. A space must follow.
func unquote(line []byte, start int, word []byte) (_ []byte, end int, ok bool) {
	quote := line[start]
	for at := start + 1; at < len(line); at++ {
		c, rest := line[at], line[at+1:]
		var decoded [1]byte
		switch {
		case c == quote:
			return word, at + 1, len(rest) == 0 || isSpace(rest[0])
		case c != '\\' || len(rest) == 0 || quote == '\'' && rest[0] != quote:
		case quote == '"' && len(rest) >= 3 && rest[0] == 'x' && decodesHex(&decoded, rest[1:3]):
			c, at = decoded[0], at+3
		default:
			if c, at = rest[0], at+1; quote == '"' {
				if i := strings.IndexByte("nrtba", c); i >= 0 {
					c = "\n\r\t\b\a"[i]
				}
			}
		}
		word = append(word, c)
	}
	return word, len(line), false
}

func decodesHex(into *[1]byte, digits []byte) bool {
	_, err := hex.Decode(into[:], digits)
	return err == nil
}

// is reports whether an argument is a word, which is in lower case, in any case.
func is(argument []byte, word string) bool {
	if len(argument) != len(word) {
		return false
	}
	for i, c := range argument {
		if lower(c) != word[i] {
			return false
		}
	}
	return true
}

func lower(c byte) byte {
	if c-'A' < 26 {
		return c + 'a' - 'A'
	}
	return c
}
