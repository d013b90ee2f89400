package resp

import (
	"bytes"
	"math"
)

// cursor returns an argument as C's strtoul reads it: it may be empty or have a
// sign, and ends at a zero byte. If it is no number, the error has been given.
func (c *call) cursor(i int) (cursor uint64, ok bool) {
	text, _, _ := bytes.Cut(c.args[i], []byte{0})
	digits := text
	if len(text) > 1 && (text[0] == '-' || text[0] == '+') {
		digits = text[1:]
	}
	for _, character := range digits {
		digit := uint64(character - '0')
		if digit > 9 || cursor > (math.MaxUint64-digit)/10 {
			c.fail("ERR invalid cursor")
			return 0, false
		}
		cursor = 10*cursor + digit
	}
	if byteAt(text, 0) == '-' {
		cursor = -cursor
	}
	return cursor, true
}

// matchAll is the pattern of a scan that names none.
var matchAll = []byte("*")

// scanOptions is those of SCAN or HSCAN.
type scanOptions struct {
	pattern []byte
	count   int64
	// hashes and strings say which types of key are wanted.
	hashes, strings bool
}

// scanOptions reads the arguments from first on, among which TYPE may be only if
// typed is set. If it fails, the error has been given.
func (c *call) scanOptions(first int, typed bool) (o scanOptions, ok bool) {
	o = scanOptions{pattern: matchAll, count: 10, hashes: true, strings: true}
	for i := first; i < len(c.args); i += 2 {
		switch valued := i+1 < len(c.args); {
		case valued && is(c.args[i], "match"):
			o.pattern = c.args[i+1]
		case valued && is(c.args[i], "type") && typed:
			o.hashes, o.strings = is(c.args[i+1], "hash"), is(c.args[i+1], "string")
		case valued && is(c.args[i], "count"):
			if o.count, ok = c.integer(i + 1); !ok {
				return o, false
			} else if o.count < 1 {
				c.fail(errSyntax)
				return o, false
			}
		default:
			c.fail(errSyntax)
			return o, false
		}
	}
	return o, true
}
