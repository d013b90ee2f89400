package resp

import (
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

const errStringTooLong = "ERR string exceeds maximum allowed size (proto-max-bulk-len)"

func stringCommands() []command {
	const lifetimes = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"
	always, pairs := func([][]byte) bool { return true }, keyRange{1, -1, 2}
	return []command{
		{name: "get", arity: 2, flags: readOnly | fast, keys: oneKey, syntax: "key", summary: "Returns a string.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				c.value(cell)
			}
		}},
		{name: "set", arity: -3, flags: write | denyOOM, keys: oneKey, syntax: "key value [NX | XX] [GET] [" + lifetimes + " | KEEPTTL]", summary: "Sets a string.",
			blind: func(args [][]byte) bool { return len(args) == 3 || setsBlindly(args[3:]) }, run: func(c *call) {
				if len(c.args) > 3 {
					setWithOptions(c)
					return
				}
				c.key(0).Set(c.args[2], 0)
				c.ok()
			}},
		{name: "setnx", arity: 3, flags: write | denyOOM | fast, keys: oneKey, syntax: "key value", summary: "Sets a string, unless the key exists.", run: setAllIfAbsent},
		{name: "setex", arity: 4, flags: write | denyOOM, keys: oneKey, syntax: "key seconds value", summary: "Sets a string that lives for some seconds.",
			blind: always, run: func(c *call) { c.setExpiring(inSeconds) }},
		{name: "psetex", arity: 4, flags: write | denyOOM, keys: oneKey, syntax: "key milliseconds value", summary: "Sets a string that lives for some milliseconds.",
			blind: always, run: func(c *call) { c.setExpiring(inMillis) }},
		{name: "getset", arity: 3, flags: write | denyOOM | fast, keys: oneKey, syntax: "key value", summary: "Sets a string, and returns the old one.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				c.value(cell)
				cell.Set(c.args[2], 0)
			}
		}},
		{name: "getdel", arity: 2, flags: write | fast, keys: oneKey, syntax: "key", summary: "Returns a string, and deletes it.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				if c.value(cell); cell.Exists() {
					cell.Delete()
				}
			}
		}},
		{name: "getex", arity: -2, flags: write | fast, keys: oneKey, syntax: "key [" + lifetimes + " | PERSIST]", summary: "Returns a string, and changes when it expires.", run: getAndExpire},
		{name: "mget", arity: -2, flags: readOnly | fast, keys: allKeys, syntax: "key [key ...]", summary: "Returns several strings, as of one moment.", run: func(c *call) {
			c.array(len(c.args) - 1)
			for i := range c.args[1:] {
				c.value(c.key(i))
			}
		}},
		{name: "mset", arity: -3, flags: write | denyOOM, keys: pairs, syntax: "key value [key value ...]", summary: "Sets several strings at once.", run: func(c *call) {
			if c.inPairs(1) {
				c.setAll()
				c.ok()
			}
		}},
		{name: "msetnx", arity: -3, flags: write | denyOOM, keys: pairs, syntax: "key value [key value ...]", summary: "Sets several strings at once, unless any of the keys exists.", run: setAllIfAbsent},
		{name: "append", arity: 3, flags: write | denyOOM | fast, keys: oneKey, syntax: "key value", summary: "Adds to the end of a string.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				c.overwrite(cell, int64(len(cell.Bytes())), c.args[2])
			}
		}},
		{name: "strlen", arity: 2, flags: readOnly | fast, keys: oneKey, syntax: "key", summary: "Returns the length of a string.", run: func(c *call) {
			if cell, ok := c.stringKey(0); ok {
				c.int(int64(len(cell.Bytes())))
			}
		}},
		{name: "getrange", arity: 4, flags: readOnly, keys: oneKey, syntax: "key start end", summary: "Returns part of a string.", run: getRange},
		{name: "substr", arity: 4, flags: readOnly, keys: oneKey, syntax: "key start end", summary: "Is the old name of GETRANGE.", run: getRange},
		{name: "setrange", arity: 4, flags: write | denyOOM, keys: oneKey, syntax: "key offset value", summary: "Overwrites part of a string, which grows with zeros if need be.", run: setRange},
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

// setOptions is those of SET or GETEX.
type setOptions struct {
	ifAbsent, ifPresent, get bool
	// timeless is KEEPTTL for SET, and PERSIST for GETEX.
	timeless bool
	// unit is zero if no time is given.
	unit timeUnit
	time []byte
}

// parseSetOptions lets an option repeat, as Redis does, but not contradict another.
func parseSetOptions(args [][]byte, timeless string) (o setOptions, ok bool) {
	for i := 0; i < len(args); i++ {
		switch word, unit := args[i], unitNamed(args[i]); {
		case unit != 0 && (o.unit == 0 || o.unit == unit) && i+1 < len(args):
			i++
			o.unit, o.time = unit, args[i]
		case is(word, "nx"):
			o.ifAbsent = true
		case is(word, "xx"):
			o.ifPresent = true
		case is(word, "get"):
			o.get = true
		case is(word, timeless):
			o.timeless = true
		default:
			return o, false
		}
	}
	return o, !(o.ifAbsent && o.ifPresent) && !(o.timeless && o.unit != 0)
}

func setsBlindly(options [][]byte) bool {
	o, _ := parseSetOptions(options, "keepttl")
	return !o.ifAbsent && !o.ifPresent && !o.get && !o.timeless
}

func setWithOptions(c *call) {
	o, ok := parseSetOptions(c.args[3:], "keepttl")
	if !ok {
		c.fail(errSyntax)
		return
	}
	cell, deadline := c.key(0), op.Time(0)
	if o.timeless {
		deadline = cell.Deadline()
	} else if o.unit != 0 {
		if deadline, ok = c.positiveDeadline(o.time, o.unit); !ok {
			return
		}
	}
	refused := o.ifAbsent && cell.Exists() || o.ifPresent && !cell.Exists()
	switch {
	case o.get && cell.IsHash():
		c.fail(errWrongType)
		return
	case o.get:
		c.value(cell)
	case refused:
		c.null()
	default:
		c.ok()
	}
	if !refused {
		cell.Set(c.args[2], deadline)
	}
}

func (c *call) setExpiring(unit timeUnit) {
	if deadline, ok := c.positiveDeadline(c.args[2], unit); ok {
		c.key(0).Set(c.args[3], deadline)
		c.ok()
	}
}

func getAndExpire(c *call) {
	o, ok := parseSetOptions(c.args[2:], "persist")
	if !ok || o.ifAbsent || o.ifPresent || o.get {
		c.fail(errSyntax)
		return
	}
	switch cell, ok := c.stringKey(0); {
	case !ok:
	case cell.Exists() && o.unit != 0:
		if deadline, ok := c.positiveDeadline(o.time, o.unit); ok {
			c.value(cell)
			cell.Expire(deadline)
		}
	default:
		if c.value(cell); o.timeless && cell.Deadline() != 0 {
			cell.Expire(0)
		}
	}
}

func (c *call) setAll() {
	for i := range len(c.args) / 2 {
		c.key(i).Set(c.args[2*i+2], 0)
	}
}

func setAllIfAbsent(c *call) {
	if !c.inPairs(1) {
		return
	}
	for i := range len(c.args) / 2 {
		if c.key(i).Exists() {
			c.bool(false)
			return
		}
	}
	c.setAll()
	c.bool(true)
}

// overwrite writes data into a string, and replies with its new length.
func (c *call) overwrite(cell *store.Cell, offset int64, data []byte) {
	if offset > int64(op.MaxValue-len(data)) {
		c.fail(errStringTooLong)
		return
	}
	// Reading the cell after the write would copy it.
	c.int(int64(max(len(cell.Bytes()), int(offset)+len(data))))
	cell.Write(int(offset), data)
}

func setRange(c *call) {
	offset, ok := c.integer(2)
	if !ok {
		return
	}
	if offset < 0 {
		c.fail("ERR offset is out of range")
		return
	}
	switch cell, ok := c.stringKey(0); {
	case !ok:
	case len(c.args[3]) == 0:
		c.int(int64(len(cell.Bytes())))
	default:
		c.overwrite(cell, offset, c.args[3])
	}
}

func getRange(c *call) {
	if r, ok := c.indexRange(2); ok {
		if cell, ok := c.stringKey(0); ok {
			value := cell.Bytes()
			from, to := r.within(len(value))
			c.bulk(value[from:to])
		}
	}
}

// indexRange includes both its ends. A negative one counts from the back.
type indexRange struct{ first, last int64 }

// indexRange returns two arguments. If one is no integer, the error has been given.
func (c *call) indexRange(i int) (r indexRange, ok bool) {
	if r.first, ok = c.integer(i); ok {
		r.last, ok = c.integer(i + 1)
	}
	return r, ok
}

// backwards reports whether the range is empty whatever the length.
func (r indexRange) backwards() bool { return r.last < r.first && r.first < 0 }

// within returns the bounds of a slice. As in Redis, an end before the start of it all still takes the first element.
func (r indexRange) within(length int) (from, to int) {
	index := func(i int64) int {
		if i < 0 {
			i += int64(length)
		}
		return int(min(max(i, 0), int64(length)))
	}
	if from, to = index(r.first), min(index(r.last)+1, length); from >= to || r.backwards() {
		return 0, 0
	}
	return from, to
}
