package resp

import (
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

// call is one run of a command.
type call struct {
	*reply
	client  *client
	command *command
	// args starts with the name. They hold only until the command returns.
	args [][]byte
	// tx is nil for a command without keys. The first of this one's is firstKey there.
	tx       *store.Tx
	firstKey int
	// digits is for the command's own use.
	digits [20]byte
}

// key returns the cell of the command's i-th key.
func (c *call) key(i int) *store.Cell { return c.tx.Key(c.firstKey + i) }

// stringKey is key for one that must not be a hash. If it is, the error has been given.
func (c *call) stringKey(i int) (*store.Cell, bool) {
	cell := c.key(i)
	if cell.IsHash() {
		c.fail(errWrongType)
	}
	return cell, !cell.IsHash()
}

// integer returns an argument. If it is none, the error has been given.
func (c *call) integer(i int) (int64, bool) {
	n, ok := number.ParseInt(c.args[i])
	if !ok {
		c.fail(errNotInteger)
	}
	return n, ok
}

// inPairs reports whether the arguments from first on are. If not, the error has been given.
func (c *call) inPairs(first int) bool {
	even := (len(c.args)-first)%2 == 0
	if !even {
		c.fail(c.command.wrongArity())
	}
	return even
}

// answer gives OK, or the error.
func (c *call) answer(err error) {
	if err != nil {
		c.fail("ERR " + err.Error())
	} else {
		c.ok()
	}
}

// beforeWaiting sends the earlier replies. Only a command with a short reply may
// call it: one that overflowed would be rewound to a place that is gone.
func (c *call) beforeWaiting() { c.client.flush() }
