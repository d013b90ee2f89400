package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/fields"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// same compares by printed form, in which nil and empty slices are alike.
func same(t *testing.T, got, want any) {
	t.Helper()
	if g, w := fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want); g != w {
		t.Fatalf("got  %.300s\nwant %.300s", g, w)
	}
}

func wantMalformed(t *testing.T, err error, what string) {
	t.Helper()
	if !errors.Is(err, ErrMalformed) {
		t.Fatalf("%s: got error %v, want ErrMalformed", what, err)
	}
}

// bodyOf checks a frame's header, and returns the rest.
func bodyOf(t *testing.T, frame []byte, want Type) []byte {
	t.Helper()
	kind, size, err := ParseHeader(frame)
	if err != nil || kind != want || size != len(frame)-HeaderSize {
		t.Fatalf("the header of %d bytes gives type %d, size %d, error %v", len(frame), kind, size, err)
	}
	return frame[HeaderSize:]
}

// message is a frame whose body must be whole, and have nothing after it.
type message struct {
	kind   Type
	value  any
	append func([]byte) []byte
	parse  func([]byte) (any, error)
}

func messages() []message {
	id := op.SessionID{Incarnation: 7, Counter: math.MaxUint64}
	hello := Hello{Node: view.NodeID(strings.Repeat("a", 40)), Session: id, Answered: 9}
	welcome := Welcome{Outcome: Recovered, Journaled: true, Session: id, Durable: 3, Point: op.Point{
		Next: 12, Exceptions: []op.Exception{{Serial: 4, Status: op.Pending}, {Serial: 11, Status: op.StorageFault}},
	}}
	scan := Scan{View: 2, From: 5, To: op.End, Values: true, Glob: []byte("user:*")}
	parseWelcome := func(b []byte) (any, error) { return ParseWelcome(b) }
	return []message{
		{TypeHello, hello, hello.Append, func(b []byte) (any, error) { return ParseHello(b) }},
		{TypeWelcome, welcome, welcome.Append, parseWelcome},
		{TypeWelcome, Welcome{}, new(Welcome).Append, parseWelcome},
		{TypeScan, scan, scan.Append, func(b []byte) (any, error) { return ParseScan(b) }},
		{
			TypeDurable, op.Commit(1 << 40),
			func(b []byte) []byte { return AppendNumber(b, TypeDurable, op.Commit(1<<40)) },
			func(b []byte) (any, error) { return ParseNumber[op.Commit](b) },
		},
	}
}

func TestMessagesRoundTripAndMustBeExact(t *testing.T) {
	const earlier = "an earlier frame"
	for _, m := range messages() {
		frame, found := bytes.CutPrefix(m.append([]byte(earlier)), []byte(earlier))
		same(t, found, true)
		body := bodyOf(t, frame, m.kind)
		got, err := m.parse(body)
		same(t, []any{got, err}, []any{m.value, nil})
		for n := range body {
			_, err := m.parse(body[:n:n])
			wantMalformed(t, err, fmt.Sprintf("%T cut to %d bytes", m.value, n))
		}
		_, err = m.parse(append(body, 0))
		wantMalformed(t, err, fmt.Sprintf("%T with a byte too many", m.value))
	}
}

func TestFieldsOutOfRangeAreMalformed(t *testing.T) {
	for _, w := range []Welcome{
		{Outcome: Expired + 1},
		{Point: op.Point{Next: 1, Exceptions: []op.Exception{{Status: op.WrongType + 1}}}},
	} {
		_, err := ParseWelcome(w.Append(nil)[HeaderSize:])
		wantMalformed(t, err, fmt.Sprint(w))
	}
	for _, s := range []Scan{{From: 3, To: 3}, {From: 4, To: 3}, {To: op.End + 1}, {To: 1, Glob: make([]byte, MaxGlob+1)}} {
		_, err := ParseScan(s.Append(nil)[HeaderSize:])
		wantMalformed(t, err, fmt.Sprint(s.From, s.To))
	}
}

func TestPreamble(t *testing.T) {
	p := [PreambleSize]byte(AppendPreamble(nil))
	same(t, string(p[:]), "\xD7RMD\x01\x00\x00\x00")
	same(t, CheckPreamble(p), nil)
	p[4] = 9
	same(t, CheckPreamble(p), "the client speaks protocol version 9, and this node speaks version 1")
	same(t, CheckPreamble([PreambleSize]byte([]byte("GET / HT"))), "this port speaks Remuda's native protocol")
}

func TestHeaderLimits(t *testing.T) {
	accepts := func(kind Type, size uint32) bool {
		_, _, err := ParseHeader(append(le.AppendUint32(nil, size), byte(kind)))
		return err == nil
	}
	same(t, accepts(0, 0) || accepts(TypeAuth+1, 0), false)
	for kind, limit := range map[Type]uint32{
		TypeBatch: MaxBody, TypeReplies: MaxBody, TypePage: MaxBody, TypeMap: MaxBody, TypeAuth: MaxPassword,
		TypeGetMap: MaxControlBody, TypeHello: MaxControlBody, TypeSync: MaxControlBody, TypeBye: MaxControlBody, TypeScan: MaxControlBody,
	} {
		same(t, []bool{accepts(kind, limit), accepts(kind, limit+1), accepts(kind, math.MaxUint32)}, []bool{true, false, false})
	}
	same(t, len(bodyOf(t, AppendEmpty(nil, TypeBye), TypeBye)), 0)
}

func TestErrorRoundTrips(t *testing.T) {
	for _, e := range []Error{{Temporary: true, Message: "still recovering"}, {}, *ErrWrongPassword} {
		same(t, *ParseError(bodyOf(t, e.Append(nil), TypeError)), e)
	}
	same(t, *ParseError(nil), Error{})
}

func sampleMap() *view.Map {
	return &view.Map{Cluster: "c", Version: math.MaxUint64, Nodes: []view.Node{
		{ID: "m", Role: view.Meta},
		{ID: "d", Role: view.Data, Address: "127.0.0.1:7400", View: view.View{Number: 2, Slots: view.SlotRange(9, view.Slots-1)}},
	}}
}

func TestMapRoundTrips(t *testing.T) {
	frame, err := AppendMap(nil, 1234, sampleMap())
	same(t, err, nil)
	body := bodyOf(t, frame, TypeMap)
	now, m, err := ParseMap(body)
	same(t, []any{now, reflect.DeepEqual(m, sampleMap()), err}, []any{1234, true, nil})
	for n := range body {
		_, _, err := ParseMap(body[:n:n])
		wantMalformed(t, err, fmt.Sprint("a map cut to ", n))
	}
}

// sampleOps has each code, on both sides of each boundary of ParseOp's short path.
func sampleOps() []op.Op {
	var ops []op.Op
	value := bytes.Repeat([]byte{0xFF}, 130)
	for _, key := range [][]byte{nil, []byte("k"), value[:127], value[:128]} {
		for _, o := range []op.Op{
			{Code: op.Get},
			{Code: op.GetDeadline},
			{Code: op.Delete},
			{Code: op.Set, Value: value, Deadline: math.MaxInt64},
			{Code: op.SetIfAbsent},
			{Code: op.Expire, Deadline: 1},
			{Code: op.Append, Value: value[:1]},
			{Code: op.CompareAndSwap, Field: value[:2], Value: value},
			{Code: op.SetHash, Value: fields.AppendCounter(fields.Append(nil, nil, value), value, -1), Deadline: 1},
			{Code: op.SetField, Field: value[:2], Value: value},
			{Code: op.IncrField, Field: value, Int: math.MinInt64},
			{Code: op.DeleteField, Field: value[:1]},
			{Code: op.GetField},
			{Code: op.GetHash},
		} {
			o.Key = key
			ops = append(ops, o)
		}
		for _, n := range []int64{0, -1, 63, 64, -64, -65, math.MinInt64, math.MaxInt64} {
			for _, code := range []op.Code{op.Incr, op.IncrFloat, op.Min, op.Max} {
				ops = append(ops, op.Op{Code: code, Slot: view.Slots - 1, Key: key, Int: n})
			}
			for _, offset := range []uint32{0, 127, 128, math.MaxUint32} {
				ops = append(ops, op.Op{Code: op.AddAt, Slot: 256, Key: key, Offset: offset, Int: n})
			}
		}
	}
	return ops
}

func TestOpsRoundTripAndMustBeWhole(t *testing.T) {
	for _, want := range sampleOps() {
		encoded := AppendOp(nil, &want)
		for _, following := range []string{"", "\x01", "\x01\x02\x03", "\xFF\xFF\xFF"} {
			var got op.Op
			rest, err := ParseOp(append(bytes.Clone(encoded), following...), &got)
			same(t, []any{got, string(rest), err}, []any{want, following, nil})
		}
		for n := range encoded {
			_, err := ParseOp(encoded[:n], new(op.Op))
			wantMalformed(t, err, fmt.Sprintf("code %d cut to %d bytes", want.Code, n))
		}
	}
}

func TestOpLimits(t *testing.T) {
	huge := make([]byte, op.MaxValue+1)
	for name, o := range map[string]op.Op{
		"no code":       {},
		"new code":      {Code: op.GetHash + 1},
		"slot":          {Code: op.Get, Slot: view.Slots},
		"key":           {Code: op.Get, Key: huge[:op.MaxKey+1]},
		"value":         {Code: op.Set, Value: huge},
		"expected":      {Code: op.CompareAndSwap, Field: huge},
		"deadline":      {Code: op.Expire, Deadline: -1},
		"field":         {Code: op.GetField, Field: huge},
		"field's value": {Code: op.SetField, Value: huge},
		"empty hash":    {Code: op.SetHash},
		"torn hash":     {Code: op.SetHash, Value: fields.Append(nil, nil, []byte("value"))[:4]},
		"name twice":    {Code: op.SetHash, Value: fields.AppendCounter(fields.Append(nil, nil, nil), nil, 1)},
	} {
		_, err := ParseOp(AppendOp(nil, &o), new(op.Op))
		wantMalformed(t, err, name)
	}

	largest := op.Op{Code: op.CompareAndSwap, Key: huge[:op.MaxKey], Field: huge[1:], Value: huge[1:]}
	frame := AppendOp(make([]byte, BatchPrefix), &largest)
	Batch{}.Put(frame)
	_, ops, _ := ParseBatch(bodyOf(t, frame, TypeBatch))
	rest, err := ParseOp(ops, new(op.Op))
	same(t, []any{len(rest), err}, []any{0, nil})
}

func TestBatchLayout(t *testing.T) {
	want := Batch{View: 1, First: 2, Answered: 3, Replay: true}
	frame := AppendOp(make([]byte, BatchPrefix), &op.Op{Code: op.AddAt, Slot: 0x0102, Key: []byte("k"), Offset: 8, Int: -1})
	want.Put(frame)
	same(t, fmt.Sprintf("%x", frame), "2000000006"+"0100000000000000"+"0200000000000000"+"0300000000000000"+"01"+"090201016b0801")

	body := bodyOf(t, frame, TypeBatch)
	got, ops, err := ParseBatch(body)
	same(t, []any{got, ops, err}, []any{want, frame[BatchPrefix:], nil})
	for n := range BatchPrefix - HeaderSize {
		_, _, err := ParseBatch(body[:n])
		wantMalformed(t, err, fmt.Sprint("a batch cut to ", n))
	}
}

type result struct {
	serial op.Serial
	op.Op
}

func walk(body []byte) (commit op.Commit, results []result, err error) {
	r := ParseReplies(body)
	for r.Next() {
		o := op.Op{Status: r.Status}
		switch r.Status {
		case op.Int, op.Float:
			o.Int = r.Int
		case op.Value:
			o.Value = r.Value
		default:
		}
		results = append(results, result{r.Serial, o})
	}
	return r.Commit, results, r.Err()
}

// replies encodes results, and gives for each length at which the body may end
// the number of results before it.
func replies(commit op.Commit, results []result) (frame []byte, ends map[int]int) {
	frame, ends = make([]byte, RepliesPrefix), map[int]int{RepliesPrefix - HeaderSize: 0}
	for i, r := range results {
		if i == 0 || r.serial != results[i-1].serial+1 {
			frame = AppendSeek(frame, r.serial)
			ends[len(frame)-HeaderSize] = i
		}
		frame = AppendResult(frame, &r.Op)
		ends[len(frame)-HeaderSize] = i + 1
	}
	PutReplies(frame, commit, 0)
	return frame, ends
}

func sampleResults() []result {
	results := []result{
		{5, op.Op{Status: op.Int, Int: math.MinInt64}},
		{6, op.Op{Status: op.Float, Int: -1}},
		{9, op.Op{Status: op.Value, Value: make([]byte, 200)}},
		{0, op.Op{Status: op.Value}},
		{1, op.Op{Status: op.OK}},
	}
	for status := op.Lost; status.Known(); status++ {
		results = append(results, result{op.Serial(100 + status), op.Op{Status: status}})
	}
	return results
}

func TestRepliesYieldOnlyWholeResults(t *testing.T) {
	want := sampleResults()
	frame, ends := replies(77, want)
	body, whole := bodyOf(t, frame, TypeReplies), 0
	for n := range len(body) + 1 {
		commit, got, err := walk(body[:n:n])
		if count, ok := ends[n]; ok {
			whole = count
			same(t, []any{commit, err}, []any{77, nil})
		} else {
			wantMalformed(t, err, fmt.Sprint("replies cut to ", n))
		}
		same(t, got, want[:whole])
	}
	same(t, whole, len(want))
}

func TestMalformedReplies(t *testing.T) {
	for name, results := range map[string][]byte{
		"no serial":      {byte(op.OK)},
		"pending":        append(AppendSeek(nil, 0), byte(op.Pending)),
		"unknown status": append(AppendSeek(nil, 0), byte(op.WrongType+1)),
		"value too long": append(AppendValueHeader(AppendSeek(nil, 0), op.MaxValue+1), make([]byte, op.MaxValue+1)...),
	} {
		_, got, err := walk(append(make([]byte, 8), results...))
		wantMalformed(t, err, name)
		same(t, len(got), 0)
	}
}

func TestValueSentFromElsewhere(t *testing.T) {
	value := []byte("trailing")
	frame := AppendValueHeader(AppendSeek(make([]byte, RepliesPrefix), 3), len(value))
	PutReplies(frame, 1, len(value))
	want, _ := replies(1, []result{{3, op.Op{Status: op.Value, Value: value}}})
	same(t, append(frame, value...), want)
}

func TestPageRoundTrips(t *testing.T) {
	for _, want := range []Item{{}, {Key: []byte("k"), Value: make([]byte, 300), Deadline: math.MaxInt64}, {IsHash: true}} {
		frame := want.Append(make([]byte, PagePrefix))
		PutPage(frame, op.End)
		next, items, err := ParsePage(bodyOf(t, frame, TypePage))
		same(t, []any{next, err}, []any{op.End, nil})
		got, rest, err := ParseItem(items)
		same(t, []any{got, len(rest), err}, []any{want, 0, nil})
		for n := range items {
			_, _, err := ParseItem(items[:n])
			wantMalformed(t, err, fmt.Sprint("an item cut to ", n))
		}
	}
	_, _, err := ParseItem([]byte{2, 0, 0, 0})
	wantMalformed(t, err, "an item of an unknown type")
	_, _, err = ParsePage(make([]byte, 7))
	wantMalformed(t, err, "a page without its position")
}
