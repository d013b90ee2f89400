package resp

import (
	"math"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/glob"
)

// maxMatchSteps bounds the matching that one HSCAN does under its latch.
const maxMatchSteps = 1 << 24

func scanFields(c *call) {
	cursor, ok := c.cursor(2)
	if !ok {
		return
	}
	cell, ok := c.hashKey()
	if !ok {
		return
	}
	pattern := matchAll
	// Redis checks the options only if there is a hash.
	if cell.Exists() {
		o, ok := c.scanOptions(3, false)
		if !ok {
			return
		}
		pattern = o.pattern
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
