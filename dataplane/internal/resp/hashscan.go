package resp

import (
	"bytes"
	"math"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/glob"
)

// maxMatchSteps bounds the matching that one HSCAN does under its latch.
const maxMatchSteps = 1 << 24

func scanFields(c *call) {
	cursor, ok := fieldCursor(c.args[2])
	if !ok {
		c.fail("ERR invalid cursor")
		return
	}
	cell, ok := c.hashKey()
	if !ok {
		return
	}
	pattern := []byte("*")
	if cell.Exists() {
		if pattern, ok = c.fieldPattern(pattern); !ok {
			return
		}
	}
	hash := cell.Bytes()
	first, end := affordableFields(hash, pattern, cursor)
	if first == end && first > 0 {
		c.fail("ERR pattern is too long for the field names of this hash")
		return
	}
	c.array(2)
	c.bulk(strconv.AppendInt(c.digits[:0], int64(first), 10))
	start, i, matched := len(c.b), 0, 0
	for f := range fields.All(hash) {
		if first <= i && i < end && glob.Match(pattern, f.Name) {
			c.bulk(f.Name)
			c.bulk(f.Text(&c.digits))
			matched++
		}
		i++
	}
	header := len(c.b)
	c.array(2 * matched)
	c.moveTo(start, header)
}

// fieldCursor reads a cursor as C's strtoul does.
func fieldCursor(text []byte) (cursor uint64, ok bool) {
	text, _, _ = bytes.Cut(text, []byte{0})
	digits := text
	if len(text) > 1 && (text[0] == '-' || text[0] == '+') {
		digits = text[1:]
	}
	for _, c := range digits {
		digit := uint64(c - '0')
		if digit > 9 || cursor > (math.MaxUint64-digit)/10 {
			return 0, false
		}
		cursor = 10*cursor + digit
	}
	if byteAt(text, 0) == '-' {
		cursor = -cursor
	}
	return cursor, true
}

// fieldPattern checks HSCAN's options, and returns the pattern. If it fails, the error has been given.
func (c *call) fieldPattern(pattern []byte) ([]byte, bool) {
	for i := 3; i < len(c.args); i += 2 {
		valid := i+1 < len(c.args)
		if valid && is(c.args[i], "count") {
			count, ok := c.integer(i + 1)
			if !ok {
				return nil, false
			}
			valid = count > 0
		} else if valid = valid && is(c.args[i], "match"); valid {
			pattern = c.args[i+1]
		}
		if !valid {
			c.fail(errSyntax)
			return nil, false
		}
	}
	return pattern, true
}

// affordableFields returns the indexes of the fields to try: all, unless that might
// take too long. A scan then goes from the back, with first as its next cursor,
// since a field only ever moves to the front and so can't be missed.
func affordableFields(hash, pattern []byte, cursor uint64) (first, end int) {
	// A lone star costs nothing.
	width := max(len(pattern)-1, 0)
	if width*len(hash) <= maxMatchSteps {
		return 0, math.MaxInt
	}
	steps := 0
	for f := range fields.All(hash) {
		if cursor == 0 || uint64(end) < cursor {
			steps, end = steps+width*(len(f.Name)+1), end+1
		}
	}
	for f := range fields.All(hash) {
		if steps <= maxMatchSteps {
			break
		}
		steps, first = steps-width*(len(f.Name)+1), first+1
	}
	return first, end
}
