package resp

import (
	"bytes"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

func expiryCommands() []command {
	setter := func(name, time, summary string, unit timeUnit) command {
		return command{name: name, arity: -3, flags: write | fast, keys: oneKey, syntax: "key " + time + " [NX | XX | GT | LT]", summary: summary, run: func(c *call) { c.expire(unit) }}
	}
	getter := func(name, summary string, unit timeUnit) command {
		return command{name: name, arity: 2, flags: readOnly | fast, keys: oneKey, syntax: "key", summary: summary, run: func(c *call) { c.tellExpiry(unit) }}
	}
	return []command{
		setter("expire", "seconds", "Makes a key expire after some seconds.", inSeconds),
		setter("pexpire", "milliseconds", "Makes a key expire after some milliseconds.", inMillis),
		setter("expireat", "unix-time-seconds", "Makes a key expire at a Unix time in seconds.", atSeconds),
		setter("pexpireat", "unix-time-milliseconds", "Makes a key expire at a Unix time in milliseconds.", atMillis),
		getter("ttl", "Returns the seconds that a key has left.", inSeconds),
		getter("pttl", "Returns the milliseconds that a key has left.", inMillis),
		getter("expiretime", "Returns when a key expires, as a Unix time in seconds.", atSeconds),
		getter("pexpiretime", "Returns when a key expires, as a Unix time in milliseconds.", atMillis),
		{name: "persist", arity: 2, flags: write | fast, keys: oneKey, syntax: "key", summary: "Keeps a key from expiring.", run: func(c *call) {
			cell := c.key(0)
			if c.bool(cell.Deadline() != 0); cell.Deadline() != 0 {
				cell.Expire(0)
			}
		}},
	}
}

// timeUnit is a way to give a deadline: from now, or as a Unix time.
type timeUnit uint8

const (
	inSeconds timeUnit = iota + 1
	inMillis
	atSeconds
	atMillis
)

// unitNamed returns the unit of an option of SET or GETEX, or zero.
func unitNamed(option []byte) timeUnit {
	for i, name := range [...]string{"ex", "px", "exat", "pxat"} {
		if is(option, name) {
			return inSeconds + timeUnit(i)
		}
	}
	return 0
}

// scale returns a unit's length and its zero, in milliseconds.
func (u timeUnit) scale(now op.Time) (length, origin int64) {
	if length = 1; u == inSeconds || u == atSeconds {
		length = 1000
	}
	if u == inSeconds || u == inMillis {
		origin = int64(now)
	}
	return length, origin
}

// deadline converts a time, which must be least or more. If it fails, the error has been given.
func (c *call) deadline(time []byte, unit timeUnit, least int64) (op.Time, bool) {
	n, ok := number.ParseInt(time)
	if !ok {
		c.fail(errNotInteger)
		return 0, false
	}
	length, origin := unit.scale(c.tx.Now())
	deadline, ok := number.AddInt(n*length, origin)
	if !ok || n < least || n > math.MaxInt64/length || n < math.MinInt64/length {
		c.fail("ERR invalid expire time in '" + c.command.name + "' command")
		return 0, false
	}
	// To a cell zero is no deadline, and this one has passed just as well.
	return op.Time(max(deadline, 1)), true
}

// positiveDeadline is deadline for the commands on strings.
func (c *call) positiveDeadline(time []byte, unit timeUnit) (op.Time, bool) {
	return c.deadline(time, unit, 1)
}

// expiryConditions is the options of EXPIRE.
type expiryConditions struct{ ifNone, ifAny, ifLater, ifSooner bool }

func parseExpiryConditions(args [][]byte) (e expiryConditions, failure string) {
	for _, word := range args {
		switch {
		case is(word, "nx"):
			e.ifNone = true
		case is(word, "xx"):
			e.ifAny = true
		case is(word, "gt"):
			e.ifLater = true
		case is(word, "lt"):
			e.ifSooner = true
		default:
			return e, "ERR Unsupported option " + string(bytes.TrimRight(quoted(word, maxLine), "\r\n"))
		}
	}
	switch {
	case e.ifNone && (e.ifAny || e.ifLater || e.ifSooner):
		failure = "ERR NX and XX, GT or LT options at the same time are not compatible"
	case e.ifLater && e.ifSooner:
		failure = "ERR GT and LT options at the same time are not compatible"
	}
	return e, failure
}

// allow takes no deadline for later than any.
func (e expiryConditions) allow(old, next op.Time) bool {
	if old == 0 {
		return !e.ifAny && !e.ifLater
	}
	return !e.ifNone && (!e.ifLater || next > old) && (!e.ifSooner || next < old)
}

func (c *call) expire(unit timeUnit) {
	conditions, failure := parseExpiryConditions(c.args[3:])
	if failure != "" {
		c.fail(failure)
	} else if deadline, ok := c.deadline(c.args[2], unit, math.MinInt64); ok {
		cell := c.key(0)
		allowed := cell.Exists() && conditions.allow(cell.Deadline(), deadline)
		if c.bool(allowed); allowed {
			cell.Expire(deadline)
		}
	}
}

func (c *call) tellExpiry(unit timeUnit) {
	switch cell := c.key(0); {
	case !cell.Exists():
		c.int(-2)
	case cell.Deadline() == 0:
		c.int(-1)
	default:
		length, origin := unit.scale(c.tx.Now())
		left := int64(cell.Deadline()) - origin
		c.int(left/length + (left%length+length/2)/length)
	}
}
