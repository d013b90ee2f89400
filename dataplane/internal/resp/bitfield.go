package resp

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

// maxWindow is how far apart, in bytes, the writes of one BITFIELD may lie and still be one patch.
const maxWindow = 4 << 10

type bitAction uint8

const (
	getBits bitAction = iota + 1
	setBits
	addBits
)

type overflowRule uint8

const (
	wrapAround overflowRule = iota
	saturate
	leaveAlone
)

// bitOperation is one of BITFIELD's.
type bitOperation struct {
	action        bitAction
	overflow      overflowRule
	signed        bool
	width, offset int
	operand       int64
}

// parse reads the clause that args starts with, and returns the rest. An OVERFLOW
// clause has no action, and holds for those that are read into o later.
func (o *bitOperation) parse(args [][]byte) (rest [][]byte, failure string) {
	switch word := args[0]; {
	case is(word, "get") && len(args) >= 3:
		o.action = getBits
		return args[3:], o.parsePlace(args[1], args[2])
	case is(word, "set") && len(args) >= 4:
		o.action = setBits
	case is(word, "incrby") && len(args) >= 4:
		o.action = addBits
	case is(word, "overflow") && len(args) >= 2:
		for rule, name := range [...]string{wrapAround: "wrap", saturate: "sat", leaveAlone: "fail"} {
			if is(args[1], name) {
				o.action, o.overflow = 0, overflowRule(rule)
				return args[2:], ""
			}
		}
		return nil, "ERR Invalid OVERFLOW type specified"
	default:
		return nil, errSyntax
	}
	var ok bool
	failure = o.parsePlace(args[1], args[2])
	if o.operand, ok = number.ParseInt(args[3]); !ok && failure == "" {
		failure = errNotInteger
	}
	return args[4:], failure
}

func (o *bitOperation) parsePlace(encoding, offset []byte) (failure string) {
	kind := byteAt(encoding, 0)
	width, _ := number.ParseInt(encoding[min(1, len(encoding)):])
	if width < 1 || !(kind == 'i' && width <= 64 || kind == 'u' && width < 64) {
		return "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
	}
	o.signed, o.width = kind == 'i', int(width)
	unit := 1
	offset, ok := bytes.CutPrefix(offset, []byte("#"))
	if ok {
		unit = o.width
	}
	if o.offset, ok = bitOffset(offset, unit); !ok {
		return errBitOffset
	}
	return ""
}

// span returns the bytes that the integer touches.
func (o *bitOperation) span() (from, to int) { return o.offset / 8, (o.offset + o.width + 7) / 8 }

// fromTop returns the integer in the highest bits of a word.
func (o *bitOperation) fromTop(word uint64) int64 {
	if o.signed {
		return int64(word) >> (64 - o.width)
	}
	return int64(word >> (64 - o.width))
}

// next returns what a write makes of the integer, unless it is to be left alone.
func (o *bitOperation) next(old int64) (n int64, ok bool) {
	least, most := int64(0), int64(uint64(1)<<o.width-1)
	if o.signed {
		least = math.MinInt64 >> (64 - o.width)
		most = ^least
	}
	var above, below bool
	switch n = o.operand; {
	case o.action == addBits:
		var fits bool
		n, fits = number.AddInt(old, o.operand)
		above, below = o.operand > 0 && (!fits || n > most), o.operand < 0 && (!fits || n < least)
	case o.signed:
		// Redis takes a value so low that this difference wraps for too high.
		above, below = o.width < 64 && most-n < 0, n < least
	default:
		above = uint64(n) > uint64(most)
	}
	switch {
	case o.overflow == saturate && above:
		return most, true
	case o.overflow == saturate && below:
		return least, true
	}
	return o.fromTop(uint64(n) << (64 - o.width)), o.overflow == wrapAround || !above && !below
}

// bitPlan is what the operations of one command come to. They write the bytes from from up to to.
type bitPlan struct{ operations, from, to int }

func planBits(args [][]byte) (p bitPlan, failure string) {
	p.from = op.MaxValue
	for o := (bitOperation{}); len(args) > 0; {
		if args, failure = o.parse(args); failure != "" {
			return p, failure
		}
		if o.action != 0 {
			p.operations++
		}
		if from, to := o.span(); o.action > getBits {
			p.from, p.to = min(p.from, from), max(p.to, to)
		}
	}
	if p.to > op.MaxValue {
		failure = errBitOffset
	}
	return p, failure
}

func bitField(c *call) {
	plan, failure := planBits(c.args[2:])
	if failure == "" && plan.to > 0 && c.command.flags&readOnly != 0 {
		failure = "ERR BITFIELD_RO only supports the GET subcommand"
	}
	if failure != "" {
		c.fail(failure)
		return
	}
	cell, ok := c.stringKey(0)
	if !ok {
		return
	}
	// The string grows to hold even the writes that fail.
	w := bitWindow{cell: cell, changed: plan.to > len(cell.Bytes())}
	if size := plan.to - plan.from; size > 0 && size <= maxWindow {
		space, ok := c.tx.Space(size)
		if !ok {
			return
		}
		w.open(plan.from, space[:size])
	} else if w.changed {
		cell.Write(plan.to, nil)
	}
	c.array(plan.operations)
	for o, args := (bitOperation{}), c.args[2:]; len(args) > 0; {
		if args, _ = o.parse(args); o.action != 0 {
			c.runBitOperation(&o, &w)
		}
	}
	if w.changed && w.bytes != nil {
		cell.Write(w.start, w.bytes)
	}
}

func (c *call) runBitOperation(o *bitOperation, w *bitWindow) {
	// An integer touches up to nine bytes: a word and a tail.
	from, to := o.span()
	b, skipped, unused := c.digits[:9], o.offset%8, 64-o.width
	w.read(from, b)
	word := binary.BigEndian.Uint64(b)
	old := o.fromTop(word<<skipped | uint64(b[8])>>(8-skipped))
	if o.action == getBits {
		c.int(old)
		return
	}
	n, ok := o.next(old)
	switch {
	case !ok:
		c.null()
	case o.action == setBits:
		c.int(old)
	default:
		c.int(n)
	}
	if flipped := uint64(old^n) << unused; ok && flipped != 0 {
		binary.BigEndian.PutUint64(b, word^flipped>>skipped)
		b[8] ^= byte(flipped << (8 - skipped))
		w.write(from, b[:to-from])
	}
}

// bitWindow gathers a command's writes, since a cell patches its record with one
// but copies it for more. Until it is opened, they go straight to the cell.
type bitWindow struct {
	cell    *store.Cell
	start   int
	bytes   []byte
	changed bool
}

func (w *bitWindow) open(start int, space []byte) {
	w.read(start, space)
	w.start, w.bytes = start, space
}

func (w *bitWindow) read(offset int, into []byte) {
	value := w.cell.Bytes()
	clear(into[copy(into, value[min(offset, len(value)):]):])
	if from := max(offset, w.start); from < min(offset+len(into), w.start+len(w.bytes)) {
		copy(into[from-offset:], w.bytes[from-w.start:])
	}
}

func (w *bitWindow) write(offset int, data []byte) {
	if w.changed = true; w.bytes != nil {
		copy(w.bytes[offset-w.start:], data)
	} else {
		w.cell.Write(offset, data)
	}
}
