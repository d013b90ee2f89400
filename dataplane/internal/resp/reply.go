package resp

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/mem"
)

// Redis's texts for the errors that many commands share.
const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errWrongType  = "WRONGTYPE Operation against a key holding the wrong kind of value"
)

// reply builds replies in a pooled buffer. What would take it past its limit is
// dropped instead, and the command is then run again with more room, or fails.
type reply struct {
	b          []byte
	pool       *mem.Pool
	limit      int
	overflowed bool
	// resp3 is set once the client has asked for that.
	resp3 bool
}

// lineRoom fits a type byte, any number, and two line ends.
const lineRoom = 32

func (r *reply) room(size int) bool { return len(r.b)+size <= min(cap(r.b), r.limit) || r.grow(size) }

func (r *reply) grow(size int) bool {
	if r.overflowed = r.overflowed || len(r.b)+size > r.limit; r.overflowed {
		return false
	}
	r.b = r.pool.Grow(r.b, max(size, min(len(r.b), r.limit-len(r.b))))
	return true
}

// rewind drops all after the first size bytes.
func (r *reply) rewind(size int) { r.b, r.overflowed = r.b[:size], false }

// raw adds text that is already in the protocol's form.
func (r *reply) raw(text string) {
	if r.room(len(text)) {
		r.b = append(r.b, text...)
	}
}

func (r *reply) ok() { r.raw("+OK\r\n") }

// status adds a simple string.
func (r *reply) status(text string) { r.line('+', text) }

// fail adds an error, whose text starts with its code.
func (r *reply) fail(text string) { r.line('-', text) }

func (r *reply) failf(format string, args ...any) { r.fail(fmt.Sprintf(format, args...)) }

// line keeps users' bytes in the text from ending it.
func (r *reply) line(kind byte, text string) {
	if !r.room(len(text) + 3) {
		return
	}
	r.b = append(r.b, kind)
	for _, c := range []byte(text) {
		if c == '\r' || c == '\n' {
			c = ' '
		}
		r.b = append(r.b, c)
	}
	r.b = append(r.b, '\r', '\n')
}

func (r *reply) number(kind byte, n int64) {
	if r.room(lineRoom) {
		r.b = append(strconv.AppendInt(append(r.b, kind), n, 10), '\r', '\n')
	}
}

func (r *reply) int(n int64) { r.number(':', n) }

// bool adds the integer 1 or 0.
func (r *reply) bool(yes bool) { r.either(yes, ":1\r\n", ":0\r\n") }

func (r *reply) either(first bool, a, b string) {
	if first {
		r.raw(a)
	} else {
		r.raw(b)
	}
}

func (r *reply) bulk(b []byte) { appendBulk(r, '$', "", b) }

// text is bulk for a string.
func (r *reply) text(s string) { appendBulk(r, '$', "", s) }

// verbatim adds text for people to read.
func (r *reply) verbatim(s string) {
	if r.resp3 {
		appendBulk(r, '=', "txt:", s)
	} else {
		r.text(s)
	}
}

func appendBulk[T string | []byte](r *reply, kind byte, prefix string, b T) {
	if r.room(len(b) + lineRoom) {
		r.b = append(strconv.AppendInt(append(r.b, kind), int64(len(prefix)+len(b)), 10), '\r', '\n')
		r.b = append(append(append(r.b, prefix...), b...), '\r', '\n')
	}
}

func (r *reply) null()      { r.either(r.resp3, "_\r\n", "$-1\r\n") }
func (r *reply) nullArray() { r.either(r.resp3, "_\r\n", "*-1\r\n") }

// array starts one of n elements.
func (r *reply) array(n int) { r.number('*', int64(n)) }

// pairs starts a map of n keys, which is an array in RESP2.
func (r *reply) pairs(n int) {
	if r.resp3 {
		r.number('%', int64(n))
	} else {
		r.array(2 * n)
	}
}

// set starts one of n elements, which is an array in RESP2.
func (r *reply) set(n int) {
	if r.resp3 {
		r.number('~', int64(n))
	} else {
		r.array(n)
	}
}

// texts adds several bulk strings.
func (r *reply) texts(all ...string) {
	for _, s := range all {
		r.text(s)
	}
}

// statuses adds a set of simple strings.
func (r *reply) statuses(all []string) {
	r.set(len(all))
	for _, s := range all {
		r.status(s)
	}
}

// field adds a name and an integer to a map.
func (r *reply) field(name string, n int64) {
	r.text(name)
	r.int(n)
}

// moveTo moves all from offset from on to the earlier offset to. It lets a
// header be added after the elements that it counts.
func (r *reply) moveTo(to, from int) {
	if r.overflowed {
		return
	}
	var few [2 * lineRoom]byte
	if moved := len(r.b) - from; moved <= len(few) {
		copy(few[:], r.b[from:])
		copy(r.b[to+moved:], r.b[to:from])
		copy(r.b[to:], few[:moved])
		return
	}
	slices.Reverse(r.b[to:from])
	slices.Reverse(r.b[from:])
	slices.Reverse(r.b[to:])
}
