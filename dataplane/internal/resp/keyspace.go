package resp

import (
	"bytes"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// A call of SCAN ends after so many batches of the store's, or bytes of reply, whatever its COUNT.
	scanBatches = 16
	scanBytes   = maxOrdinary / 2
)

func keyspaceCommands() []command {
	return []command{
		{name: "scan", arity: -2, flags: readOnly, syntax: "cursor [MATCH pattern] [COUNT count] [TYPE type]", summary: "Returns some of the node's keys, and the cursor to go on from.", run: scanKeys},
		{name: "keys", arity: 2, flags: readOnly, syntax: "pattern", summary: "Returns all of the node's keys that match.", run: func(c *call) {
			if c.acceptPattern(c.args[1]) {
				c.listKeys(0, op.End, c.args[1], math.MaxInt64)
			}
		}},
		{name: "randomkey", arity: 1, flags: readOnly, summary: "Returns one of the node's keys.", run: randomKey},
		{name: "dbsize", arity: 1, flags: readOnly | fast, summary: "Counts the node's keys.", run: func(c *call) { c.countKeys(0, op.End) }},
		{name: "flushdb", arity: -1, flags: write | noMulti, syntax: "[ASYNC | SYNC]", summary: "Deletes the node's keys.", run: flushKeys},
		{name: "flushall", arity: -1, flags: write | noMulti, syntax: "[ASYNC | SYNC]", summary: "Deletes the node's keys.", run: flushKeys},
	}
}

func scanKeys(c *call) {
	cursor, ok := c.cursor(1)
	if !ok {
		return
	}
	o, ok := c.scanOptions(2, true)
	if !ok || !c.acceptPattern(o.pattern) {
		return
	}
	c.sweep(min(op.Position(cursor), op.End), op.End, func(s *sweep) {
		start, listed, seen := len(c.b), 0, int64(0)
		more := func() bool { return seen < o.count && len(c.b)-start < scanBytes && !c.overflowed }
		visit := func(found store.Found) bool {
			if seen++; (found.IsHash && o.hashes || !found.IsHash && o.strings) && s.matches(o.pattern, found.Key) {
				c.bulk(found.Key)
				listed++
			}
			return more()
		}
		for s.next() && more() && s.batches < scanBatches && s.work < matchWork {
			s.scan(visit)
		}
		end := len(c.b)
		c.array(2)
		c.text(strconv.FormatUint(uint64(s.from%op.End), 10))
		c.array(listed)
		c.moveTo(start, end)
	})
}

// listKeys answers with up to limit keys.
func (c *call) listKeys(from, to op.Position, pattern []byte, limit int64) {
	c.sweep(from, to, func(s *sweep) {
		start, listed := len(c.b), int64(0)
		more := func() bool { return listed < limit && !c.overflowed }
		visit := func(found store.Found) bool {
			if more() && s.matches(pattern, found.Key) {
				c.bulk(found.Key)
				listed++
			}
			return more()
		}
		for more() && s.next() {
			s.scan(visit)
		}
		end := len(c.b)
		c.array(int(listed))
		c.moveTo(start, end)
	})
}

func (c *call) countKeys(from, to op.Position) {
	c.sweep(from, to, func(s *sweep) {
		var keys int64
		for s.next() {
			keys += s.count()
		}
		c.int(keys)
	})
}

func randomKey(c *call) {
	c.sweep(0, op.End, func(s *sweep) {
		key, found := s.keyAfter(rand.N(op.End))
		if found {
			// Keys with one hash tag lie close together, and the first try would always find the same one.
			key, found = s.keyAfter(op.PositionOf(view.SlotOf(key), rand.Uint32()))
		}
		if found {
			c.bulk(key)
		} else {
			c.null()
		}
	})
}

// keyAfter returns the first key from a position on, going round at the end.
func (s *sweep) keyAfter(p op.Position) (key []byte, found bool) {
	for _, part := range [][2]op.Position{{p, op.End}, {0, p}} {
		for s.from, s.to = part[0], part[1]; !found && s.next(); {
			s.scan(func(f store.Found) bool {
				key, found = bytes.Clone(f.Key), true
				return false
			})
		}
	}
	return key, found
}

func isFlushMode(argument []byte) bool { return is(argument, "sync") || is(argument, "async") }

func flushKeys(c *call) {
	if len(c.args) > 2 || len(c.args) == 2 && !isFlushMode(c.args[1]) {
		c.fail(errSyntax)
		return
	}
	c.beforeWaiting()
	for slot := range view.Slot(view.Slots) {
		if status, err := c.client.backend.Store.EmptySlot(c.client.ctx, slot); err != nil {
			c.answer(err)
			return
		} else if status != op.OK {
			c.fail(refusal(status))
			return
		}
	}
	c.ok()
}

func countKeysInSlot(c *call) {
	switch slot, ok := c.integer(2); {
	case !ok:
	case slot < 0 || slot >= view.Slots:
		c.fail("ERR Invalid slot")
	default:
		c.countKeys(op.PositionOf(view.Slot(slot), 0), op.PositionOf(view.Slot(slot+1), 0))
	}
}

func getKeysInSlot(c *call) {
	slot, ok := c.integer(2)
	if !ok {
		return
	}
	switch limit, ok := c.integer(3); {
	case !ok:
	case slot < 0 || slot >= view.Slots || limit < 0:
		c.fail("ERR Invalid slot or number of keys")
	default:
		c.listKeys(op.PositionOf(view.Slot(slot), 0), op.PositionOf(view.Slot(slot+1), 0), matchAll, limit)
	}
}
