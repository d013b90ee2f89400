package ingest

import "bytes"

// cursor takes pieces from the front of a text.
type cursor struct{ rest []byte }

func (c *cursor) skip(b byte) bool {
	found := len(c.rest) > 0 && c.rest[0] == b
	if found {
		c.rest = c.rest[1:]
	}
	return found
}

func (c *cursor) take(wanted func(byte) bool) []byte {
	n := 0
	for n < len(c.rest) && wanted(c.rest[n]) {
		n++
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) digits() []byte {
	return c.take(func(b byte) bool { return '0' <= b && b <= '9' })
}

func (c *cursor) letters() []byte {
	return c.take(func(b byte) bool { return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' })
}

func (c *cursor) separators() {
	c.take(func(b byte) bool { return b == '-' || b == '/' || b == '.' || b == ' ' || b == ',' })
}

// spaces also passes the narrow one that newer systems put before AM.
func (c *cursor) spaces() {
	c.rest = bytes.TrimPrefix(c.rest, []byte("\u202f"))
	c.take(func(b byte) bool { return b == ' ' })
}

// value returns the number that a few digits spell.
func value(digits []byte) (n int) {
	for _, b := range digits {
		n = n*10 + int(b-'0')
	}
	return n
}
