package resp

import "github.com/remudadb/remuda/dataplane/internal/store"

func stringCommands() []command {
	return []command{
		{name: "get", arity: 2, flags: readOnly | fast, keys: oneKey, syntax: "key", summary: "Returns a string.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				c.value(cell)
			}
		}},
		{name: "set", arity: -3, flags: write | denyOOM, keys: oneKey, syntax: "key value", summary: "Sets a string.",
			blind: func(args [][]byte) bool { return len(args) == 3 }, run: func(c *call) {
				c.key(0).Set(c.args[2], 0)
				c.ok()
			}},
	}
}

// value replies with a string, or with null if the key has none.
func (c *call) value(cell *store.Cell) {
	if cell.Exists() && !cell.IsHash() {
		c.bulk(cell.Bytes())
	} else {
		c.null()
	}
}
