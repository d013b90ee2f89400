package wire

import (
	"reflect"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
)

// The targets check that no input makes a decoder panic, and that whatever it
// accepts comes out the same after being encoded again.

func FuzzOp(f *testing.F) {
	for _, o := range sampleOps() {
		f.Add(AppendOp(nil, &o))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var got op.Op
		rest, err := ParseOp(b, &got)
		if err != nil {
			return
		}
		general := op.Op{Code: got.Code, Slot: got.Slot}
		generalRest, err := parseOperands(b[3:], &general)
		same(t, []any{general, generalRest, err}, []any{got, rest, nil})

		var again op.Op
		rest, err = ParseOp(AppendOp(nil, &got), &again)
		same(t, []any{again, len(rest), err}, []any{got, 0, nil})
	})
}

func FuzzReplies(f *testing.F) {
	seed, _ := replies(1, sampleResults())
	f.Add(seed[HeaderSize:])
	f.Fuzz(func(t *testing.T, body []byte) {
		commit, got, _ := walk(body)
		frame, _ := replies(commit, got)
		_, again, err := walk(frame[HeaderSize:])
		same(t, []any{again, err}, []any{got, nil})
	})
}

func FuzzFrame(f *testing.F) {
	for _, m := range messages() {
		f.Add(m.append(nil))
	}
	seed, _ := AppendMap(nil, 1, sampleMap())
	f.Add(seed)
	f.Add(Item{Key: []byte("k")}.Append(Begin(nil, TypePage)))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < HeaderSize {
			return
		}
		if _, size, err := ParseHeader(frame); err == nil && (size < 0 || size > MaxBody) {
			t.Fatalf("a header with a size of %d was accepted", size)
		}
		body := frame[HeaderSize:]
		stable(t, body, ParseHello, Hello.Append)
		stable(t, body, ParseScan, Scan.Append)
		stable(t, body, ParseWelcome, func(w Welcome, b []byte) []byte { return w.Append(b) })
		stable(t, body, ParseNumber[op.Serial], func(n op.Serial, b []byte) []byte { return AppendNumber(b, TypeRejected, n) })
		stable(t, body, func(b []byte) (*Error, error) { return ParseError(b), nil }, (*Error).Append)
		stable(t, body, func(b []byte) (Item, error) {
			item, _, err := ParseItem(b)
			return item, err
		}, func(i Item, b []byte) []byte { return i.Append(Begin(b, TypePage)) })

		if now, m, err := ParseMap(body); err == nil {
			frame, err := AppendMap(nil, now, m)
			same(t, err, nil)
			_, again, err := ParseMap(frame[HeaderSize:])
			same(t, []any{reflect.DeepEqual(again, m), err}, []any{true, nil})
		}
	})
}

func stable[T any](t *testing.T, body []byte, parse func([]byte) (T, error), encode func(T, []byte) []byte) {
	t.Helper()
	if got, err := parse(body); err == nil {
		again, err := parse(encode(got, nil)[HeaderSize:])
		same(t, []any{again, err}, []any{got, nil})
	}
}
