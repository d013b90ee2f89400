package resp

import (
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

// fewFields is the most that are looked for one by one. More get a table.
const fewFields = 16

var errHashTooLarge = fmt.Sprintf("ERR hash is too large: the limit is %d bytes", op.MaxValue)

func hashCommands() []command {
	const (
		reads, writes = readOnly | fast, write | denyOOM | fast
		pairs, names  = "key field value [field value ...]", "key field [field ...]"
	)
	return []command{
		{name: "hset", arity: -4, flags: writes, keys: oneKey, syntax: pairs, summary: "Sets fields of a hash, and counts the new ones.", run: func(c *call) {
			if added, ok := c.setFields(); ok {
				c.int(int64(added))
			}
		}},
		{name: "hsetnx", arity: 4, flags: writes, keys: oneKey, syntax: "key field value", summary: "Sets a field, unless it exists.", run: onHash(func(c *call, cell *store.Cell) {
			if _, found := fields.Find(cell.Bytes(), c.args[2]); found || c.setField(cell, c.args[3]) {
				c.bool(!found)
			}
		})},
		{name: "hmset", arity: -4, flags: writes, keys: oneKey, syntax: pairs, summary: "Is HSET with OK for its reply.", run: func(c *call) {
			if _, ok := c.setFields(); ok {
				c.ok()
			}
		}},
		{name: "hget", arity: 3, flags: reads, keys: oneKey, syntax: "key field", summary: "Returns the value of a field.", run: onHash(func(c *call, cell *store.Cell) {
			c.fieldValue(fields.Find(cell.Bytes(), c.args[2]))
		})},
		{name: "hmget", arity: -3, flags: reads, keys: oneKey, syntax: names, summary: "Returns the values of several fields.", run: onHash(getFields)},
		{name: "hgetall", arity: 2, flags: readOnly, keys: oneKey, syntax: "key", summary: "Returns all fields of a hash, with their values.", run: func(c *call) { c.listFields(true, true) }},
		{name: "hdel", arity: -3, flags: write | fast, keys: oneKey, syntax: names, summary: "Deletes fields, and with the last one the hash.", run: onHash(deleteFields)},
		{name: "hexists", arity: 3, flags: reads, keys: oneKey, syntax: "key field", summary: "Says whether a field exists.", run: onHash(func(c *call, cell *store.Cell) {
			_, found := fields.Find(cell.Bytes(), c.args[2])
			c.bool(found)
		})},
		{name: "hlen", arity: 2, flags: reads, keys: oneKey, syntax: "key", summary: "Counts the fields of a hash.", run: onHash(func(c *call, cell *store.Cell) {
			c.int(int64(fields.Count(cell.Bytes())))
		})},
		{name: "hkeys", arity: 2, flags: readOnly, keys: oneKey, syntax: "key", summary: "Returns the names of all fields.", run: func(c *call) { c.listFields(true, false) }},
		{name: "hvals", arity: 2, flags: readOnly, keys: oneKey, syntax: "key", summary: "Returns the values of all fields.", run: func(c *call) { c.listFields(false, true) }},
		{name: "hstrlen", arity: 3, flags: reads, keys: oneKey, syntax: "key field", summary: "Returns the length of a field's value.", run: onHash(func(c *call, cell *store.Cell) {
			f, _ := fields.Find(cell.Bytes(), c.args[2])
			c.int(int64(len(f.Text(&c.digits))))
		})},
		{name: "hincrby", arity: 4, flags: writes, keys: oneKey, syntax: "key field increment", summary: "Adds an integer to a field.", run: incrField},
		{name: "hincrbyfloat", arity: 4, flags: writes, keys: oneKey, syntax: "key field increment", summary: "Adds a floating-point number to a field.", run: incrFieldByFloat},
		{name: "hscan", arity: -3, flags: readOnly, keys: oneKey, syntax: "key cursor [MATCH pattern] [COUNT count]", summary: "Returns the fields whose names match a pattern, as a rule all at once.", run: scanFields},
	}
}

// hashKey returns the command's key, which must not be a string. If it is, the error has been given.
func (c *call) hashKey() (*store.Cell, bool) {
	cell := c.key(0)
	ok := cell.IsHash() || !cell.Exists()
	if !ok {
		c.fail(errWrongType)
	}
	return cell, ok
}

// onHash is for a command that checks its key's type before all else.
func onHash(run func(*call, *store.Cell)) func(*call) {
	return func(c *call) {
		if cell, ok := c.hashKey(); ok {
			run(c, cell)
		}
	}
}

func (c *call) fieldValue(f fields.Field, found bool) {
	if found {
		c.bulk(f.Text(&c.digits))
	} else {
		c.null()
	}
}

// fieldTable looks for every stride-th argument after the key. If it fails, so does the step.
func (c *call) fieldTable(hash []byte, stride int) (fields.Table, bool) {
	space, ok := c.tx.Space(fields.TableSize(len(c.args[2:]) / stride))
	if !ok {
		return fields.Table{}, false
	}
	return fields.NewTable(space, hash, c.args[2:], stride), true
}

// oneByOne reports whether so many fields are best written in turn, if the hash may reach a size.
// The bound on that keeps any but the first from failing, and leaves room to stage them.
func oneByOne(count, size int) bool { return count == 1 || count <= fewFields && size <= op.MaxValue/4 }

// setField sets the command's one field. If it fails, the error has been given.
func (c *call) setField(cell *store.Cell, value []byte) bool {
	status, _ := cell.Update(op.SetField, c.args[2], value, 0)
	if status == op.TooLarge {
		c.fail(errHashTooLarge)
	}
	return status != op.TooLarge
}

// setFields gives no reply, unless it fails.
func (c *call) setFields() (added int, ok bool) {
	if !c.inPairs(2) {
		return 0, false
	}
	cell, ok := c.hashKey()
	if !ok {
		return 0, false
	}
	pairs, size := c.args[2:], len(cell.Bytes())
	for _, b := range pairs {
		size += len(b)
	}
	if !oneByOne(len(pairs)/2, size) {
		return c.mergeFields(cell)
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		status, n := cell.Update(op.SetField, pairs[0], pairs[1], 0)
		if added += int(n); status == op.TooLarge {
			c.fail(errHashTooLarge)
			return 0, false
		}
	}
	return added, true
}

func (c *call) mergeFields(cell *store.Cell) (added int, ok bool) {
	table, ok := c.fieldTable(cell.Bytes(), 2)
	if !ok {
		return 0, false
	}
	hash, ok := c.tx.Space(table.MergedSize())
	if !ok {
		return 0, false
	}
	if hash, added = table.Merge(hash); len(hash) > op.MaxValue {
		c.fail(errHashTooLarge)
		return 0, false
	}
	cell.SetHash(hash)
	return added, true
}

func getFields(c *call, cell *store.Cell) {
	hash, names := cell.Bytes(), c.args[2:]
	if c.array(len(names)); len(names) <= fewFields {
		for _, name := range names {
			c.fieldValue(fields.Find(hash, name))
		}
	} else if table, ok := c.fieldTable(hash, 1); ok {
		for _, name := range names {
			c.fieldValue(table.Find(name))
		}
	}
}

func deleteFields(c *call, cell *store.Cell) {
	hash, names, removed := cell.Bytes(), c.args[2:], 0
	if oneByOne(len(names), len(hash)) {
		for _, name := range names {
			if status, _ := cell.Update(op.DeleteField, name, nil, 0); status == op.OK {
				removed++
			}
		}
	} else if table, ok := c.fieldTable(hash, 1); !ok {
		return
	} else if rest, ok := c.tx.Space(len(hash)); ok {
		if rest, removed = table.Without(rest); removed > 0 && len(rest) == 0 {
			cell.Delete()
		} else if removed > 0 {
			cell.SetHash(rest)
		}
	}
	c.int(int64(removed))
}

func (c *call) listFields(names, values bool) {
	cell, ok := c.hashKey()
	if !ok {
		return
	}
	hash := cell.Bytes()
	if names && values {
		c.pairs(fields.Count(hash))
	} else {
		c.array(fields.Count(hash))
	}
	for f := range fields.All(hash) {
		if names {
			c.bulk(f.Name)
		}
		if values {
			c.bulk(f.Text(&c.digits))
		}
	}
}

func incrField(c *call) {
	by, ok := c.integer(3)
	if !ok {
		return
	}
	if cell, ok := c.hashKey(); ok {
		switch status, n := cell.Update(op.IncrField, c.args[2], nil, by); status {
		case op.NotInteger:
			c.fail("ERR hash value is not an integer")
		case op.Overflow:
			c.fail(errOverflow)
		case op.TooLarge:
			c.fail(errHashTooLarge)
		default:
			c.int(n)
		}
	}
}

func incrFieldByFloat(c *call) {
	by, ok := number.ParseExtended(c.args[3])
	if !ok {
		c.fail(errNotFloat)
		return
	}
	if by.Infinite() {
		c.fail("ERR value is NaN or Infinity")
		return
	}
	cell, ok := c.hashKey()
	if !ok {
		return
	}
	var before number.Extended
	if f, found := fields.Find(cell.Bytes(), c.args[2]); found {
		before, ok = number.ParseExtended(f.Text(&c.digits))
	}
	if !ok {
		c.fail("ERR hash value is not a float")
	} else if sum, ok := c.floatSum(before, by); ok && c.setField(cell, sum) {
		c.bulk(sum)
	}
}
