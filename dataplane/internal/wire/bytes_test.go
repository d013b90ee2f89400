package wire

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// The bytes here are worked out from docs/protocol.md, and never change. Other
// tests show that the decoders undo the encoders.

func wantBytes(t *testing.T, got []byte, hex string) {
	t.Helper()
	same(t, fmt.Sprintf("%x", got), strings.ReplaceAll(hex, " ", ""))
}

// u64 pads a byte in hex to eight.
func u64(hex string) string { return " " + hex + "00000000000000 " }

func TestTheBytesOfEveryFrameType(t *testing.T) {
	id := op.SessionID{Incarnation: 1, Counter: 2}
	point := op.Point{Next: 4, Exceptions: []op.Exception{{Serial: 3, Status: op.Mismatch}}}
	batch := make([]byte, BatchPrefix)
	Batch{View: 1, First: 2, Answered: 3}.Put(batch)
	results := AppendSeek(make([]byte, RepliesPrefix), 2)
	PutReplies(results, 1, 0)
	page := Item{Key: []byte("k"), Value: []byte("v"), Deadline: 128}.Append(make([]byte, PagePrefix))
	page = Item{IsHash: true}.Append(page)
	PutPage(page, 1)
	cluster, err := AppendMap(nil, 1, &view.Map{})
	same(t, err, nil)

	seen := map[Type]bool{}
	for _, c := range []struct {
		frame []byte
		hex   string
	}{
		{(&Error{Message: "m"}).Append(nil), "02000000 01 00 6d"},
		{(&Error{Temporary: true}).Append(nil), "01000000 01 01"},
		{(&Error{Denied: true}).Append(nil), "01000000 01 02"},
		{AppendEmpty(nil, TypeGetMap), "00000000 02"},
		{cluster[:HeaderSize+9], fmt.Sprintf("%02x000000 03", len(cluster)-HeaderSize) + u64("01") + "7b"},
		{Hello{Node: "n", Session: id, Answered: 3}.Append(nil), "1a000000 04 016e" + u64("01") + u64("02") + u64("03")},
		{
			(&Welcome{Outcome: Recovered, Journaled: true, Session: id, Durable: 5, Point: point}).Append(nil),
			"2c000000 05 02 01" + u64("01") + u64("02") + u64("05") + u64("04") + "01" + u64("03") + "07",
		},
		{batch, "19000000 06" + u64("01") + u64("02") + u64("03") + "00"},
		{results, "11000000 07" + u64("01") + "ff" + u64("02")},
		{AppendNumber(nil, TypeRejected, op.Serial(1)), "08000000 08" + u64("01")},
		{AppendNumber(nil, TypeSync, op.Commit(1)), "08000000 09" + u64("01")},
		{AppendNumber(nil, TypeDurable, op.Commit(1)), "08000000 0a" + u64("01")},
		{AppendEmpty(nil, TypeBye), "00000000 0b"},
		{
			Scan{View: 1, From: 2, To: op.PositionOf(3, 4), Values: true, Glob: []byte("*")}.Append(nil),
			"1b000000 0c" + u64("01") + u64("02") + "04000000 03000000 01 012a",
		},
		{page, "13000000 0d" + u64("01") + "00 016b 0176 8001" + "01 00 00 00"},
		{AppendAuth(nil, "p"), "01000000 0e 70"},
	} {
		wantBytes(t, c.frame, c.hex)
		seen[Type(c.frame[HeaderSize-1])] = true
	}
	for kind := range Type(math.MaxUint8) {
		_, _, err := ParseHeader(Begin(nil, kind))
		same(t, []any{kind, seen[kind]}, []any{kind, err == nil})
	}
	same(t, []Outcome{Opened, Resumed, Recovered, Expired}, []int{0, 1, 2, 3})
}

func TestTheBytesOfEveryOperation(t *testing.T) {
	const deadline, value, field, integer = "8001", "0176", "0166", "03"
	operations := []struct {
		code     op.Code
		operands string
	}{
		{op.Get, ""},
		{op.GetDeadline, ""},
		{op.Set, deadline + value},
		{op.SetIfAbsent, deadline + value},
		{op.Delete, ""},
		{op.Expire, deadline},
		{op.Incr, integer},
		{op.IncrFloat, "feffffffffffffff"},
		{op.AddAt, "08" + integer},
		{op.Min, integer},
		{op.Max, integer},
		{op.Append, value},
		{op.CompareAndSwap, field + value},
		{op.SetHash, deadline + value},
		{op.SetField, field + value},
		{op.IncrField, field + integer},
		{op.DeleteField, field},
		{op.GetField, field},
		{op.GetHash, ""},
	}
	for i, c := range operations {
		o := op.Op{Code: c.code, Slot: 0x0102, Key: []byte("k"), Value: []byte("v"), Field: []byte("f"), Deadline: 128, Offset: 8, Int: -2}
		wantBytes(t, AppendOp(nil, &o), fmt.Sprintf("%02x 0201 016b", i+1)+c.operands)
	}
	_, err := ParseOp(append([]byte{byte(len(operations) + 1)}, make([]byte, 32)...), new(op.Op))
	wantMalformed(t, err, "an operation that is not listed here")
	wantBytes(t, fields.AppendCounter(fields.Append(nil, []byte("f"), []byte("v")), []byte("n"), 258), "0166 0276 016e 00 0000000000000102")
}

func TestTheBytesOfEveryStatus(t *testing.T) {
	statuses := []op.Status{
		op.OK, op.Int, op.Float, op.Value, op.Pending, op.Lost, op.NotFound, op.Mismatch, op.NotInteger, op.NotFloat,
		op.Overflow, op.TooLarge, op.WrongSlot, op.MemoryFull, op.DiskFull, op.StorageFault, op.WrongType,
	}
	payloads := map[op.Status]string{op.Int: u64("07"), op.Float: u64("07"), op.Value: "0176"}
	for i, status := range statuses {
		wantBytes(t, AppendResult(nil, &op.Op{Status: status, Int: 7, Value: []byte("v")}), fmt.Sprintf("%02x", i)+payloads[status])
	}
	same(t, op.Status(len(statuses)).Known(), false)
}
