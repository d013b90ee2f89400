package resp

import "github.com/remudadb/remuda/dataplane/internal/number"

func counterCommands() []command {
	return []command{
		{name: "incr", arity: 2, flags: write | denyOOM | fast, keys: oneKey, syntax: "key", summary: "Adds one to a counter.", run: func(c *call) { c.add(1) }},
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
		c.fail("ERR increment or decrement would overflow")
	} else {
		cell.SetInt(n)
		c.int(n)
	}
}
