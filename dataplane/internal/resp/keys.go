package resp

func keyCommands() []command {
	const several = "key [key ...]"
	return []command{
		{name: "del", arity: -2, flags: write, keys: allKeys, syntax: several, summary: "Deletes keys, and counts those that existed.", run: deleteKeys},
		{name: "unlink", arity: -2, flags: write | fast, keys: allKeys, syntax: several, summary: "Is the same as DEL.", run: deleteKeys},
		{name: "exists", arity: -2, flags: readOnly | fast, keys: allKeys, syntax: several, summary: "Counts the keys that exist.", run: countExisting},
		{name: "touch", arity: -2, flags: readOnly | fast, keys: allKeys, syntax: several, summary: "Is the same as EXISTS.", run: countExisting},
		{name: "type", arity: 2, flags: readOnly | fast, keys: oneKey, syntax: "key", summary: "Returns string, hash or none.", run: func(c *call) {
			if cell := c.key(0); cell.Exists() {
				c.either(cell.IsHash(), "+hash\r\n", "+string\r\n")
			} else {
				c.status("none")
			}
		}},
		{name: "rename", arity: 3, flags: write, keys: twoKeys, syntax: "key newkey", summary: "Moves a value and its expiry to another key.", run: func(c *call) {
			if _, ok := c.rename(true); ok {
				c.ok()
			}
		}},
		{name: "renamenx", arity: 3, flags: write | fast, keys: twoKeys, syntax: "key newkey", summary: "Renames a key, unless the new one exists.", run: func(c *call) {
			if moved, ok := c.rename(false); ok {
				c.bool(moved)
			}
		}},
		{name: "copy", arity: -3, flags: write | denyOOM, keys: twoKeys, syntax: "source destination [DB 0] [REPLACE]", summary: "Copies a value and its expiry to another key.", run: copyKey},
	}
}

func deleteKeys(c *call) {
	var n int64
	for i := range c.args[1:] {
		if cell := c.key(i); cell.Exists() {
			cell.Delete()
			n++
		}
	}
	c.int(n)
}

func countExisting(c *call) {
	var n int64
	for i := range c.args[1:] {
		if c.key(i).Exists() {
			n++
		}
	}
	c.int(n)
}

// rename gives no reply, unless it fails.
func (c *call) rename(replace bool) (moved, ok bool) {
	from, to := c.key(0), c.key(1)
	if !from.Exists() {
		c.fail("ERR no such key")
		return false, false
	}
	if moved = from != to && (replace || !to.Exists()); moved {
		to.Copy(from)
		from.Delete()
	}
	return moved, true
}

func copyKey(c *call) {
	replace := false
	for i := 3; i < len(c.args); i++ {
		switch {
		case is(c.args[i], "replace"):
			replace = true
		case is(c.args[i], "db") && i+1 < len(c.args):
			if i++; !c.namesOnlyDatabase(i, "ERR DB index is out of range") {
				return
			}
		default:
			c.fail(errSyntax)
			return
		}
	}
	from, to := c.key(0), c.key(1)
	if from == to {
		c.fail("ERR source and destination objects are the same")
		return
	}
	copied := from.Exists() && (replace || !to.Exists())
	if c.bool(copied); copied {
		to.Copy(from)
	}
}
