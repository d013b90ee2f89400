package resp

import (
	"math"

	"github.com/remudadb/remuda/dataplane/internal/number"
)

const (
	errOverflow = "ERR increment or decrement would overflow"
	errNotFloat = "ERR value is not a valid float"
)

func counterCommands() []command {
	const counts = write | denyOOM | fast
	return []command{
		{name: "incr", arity: 2, flags: counts, keys: oneKey, syntax: "key", summary: "Adds one to a counter.", run: func(c *call) { c.add(1) }},
		{name: "decr", arity: 2, flags: counts, keys: oneKey, syntax: "key", summary: "Takes one from a counter.", run: func(c *call) { c.add(-1) }},
		{name: "incrby", arity: 3, flags: counts, keys: oneKey, syntax: "key increment", summary: "Adds an integer to a counter.", run: func(c *call) {
			if by, ok := c.integer(2); ok {
				c.add(by)
			}
		}},
		{name: "decrby", arity: 3, flags: counts, keys: oneKey, syntax: "key decrement", summary: "Takes an integer from a counter.", run: func(c *call) {
			if by, ok := c.integer(2); by == math.MinInt64 {
				c.fail("ERR decrement would overflow")
			} else if ok {
				c.add(-by)
			}
		}},
		{name: "incrbyfloat", arity: 3, flags: counts, keys: oneKey, syntax: "key increment", summary: "Adds a floating-point number to a string.", run: incrByFloat},
	}
}

func (c *call) add(by int64) {
	cell, ok := c.stringKey(0)
	if !ok {
		return
	}
	n, ok := cell.Int()
	if !ok && cell.Exists() {
		c.fail(errNotInteger)
	} else if n, ok = number.AddInt(n, by); !ok {
		c.fail(errOverflow)
	} else {
		cell.SetInt(n)
		c.int(n)
	}
}

func incrByFloat(c *call) {
	cell, ok := c.stringKey(0)
	if !ok {
		return
	}
	by, ok := number.ParseExtended(c.args[2])
	var before number.Extended
	if ok && cell.Exists() {
		before, ok = number.ParseExtended(cell.Bytes())
	}
	if !ok {
		c.fail(errNotFloat)
	} else if sum, ok := c.floatSum(before, by); ok {
		cell.Set(sum, cell.Deadline())
		c.bulk(sum)
	}
}

// floatSum returns the text of a+b. If there is none, the error has been given.
func (c *call) floatSum(a, b number.Extended) ([]byte, bool) {
	sum, finite := a.Add(b)
	if !finite {
		c.fail("ERR increment would produce NaN or Infinity")
		return nil, false
	}
	// This fits any sum below 2^64. Without it the step fails anyway.
	space, _ := c.tx.Space(40)
	return sum.Append(space), true
}
