package ingest

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
)

// describe lists a text's writes as key+integer or key~float, and then its error.
func describe(o Options, text string) string {
	var words []string
	reader, err := o.Open(strings.NewReader(text))
	for err == nil {
		var w feed.Write
		switch err = reader.Read(&w); {
		case err != nil:
		case w.Kind == feed.AddInt:
			words = append(words, fmt.Sprintf("%s%+d", w.Key, w.Int))
		default:
			words = append(words, fmt.Sprintf("%s~%v", w.Key, w.Float))
		}
	}
	if !errors.Is(err, io.EOF) {
		words = append(words, err.Error())
	}
	return strings.Join(words, " ")
}

func TestRowsBecomeWrites(t *testing.T) {
	western, err := rows.ParseEncoding("windows-1252")
	if err != nil {
		t.Fatal(err)
	}
	count, sum := Options{Key: []string{"k"}}, Options{Key: []string{"k"}, Sum: "n"}
	pair := Options{Key: []string{"k", "n"}, Prefix: "p/"}
	for _, c := range []struct {
		options    Options
		text, want string
	}{
		{count, "", ""},
		{count, "k\n", ""},
		{count, "k\na:b\nk\n", "a:b+1 k+1"},
		{sum, "k,n\na,2\n\xef\xbb\xbfk,n\nb,-0.5\n", "a+2 b~-0.5"},
		{pair, "k,n\na:b,c\na,b:c\na\\,b\n,x\n", `p/a\:b:c+1 p/a:b\:c+1 p/a\\:b+1 p/:x+1`},
		{pair, "k,n,x\n,,1\n", `line 2: the key ["k" "n"] is empty`},
		{count, "k\nK\xf6ln\n", `line 2: the key "K\xf6ln" is ` + rows.ErrNotUTF8.Error()},
		{Options{Key: []string{"k"}, Encoding: western}, "k\nK\xf6ln\n", "Köln+1"},
		{count, "k\n\x00\x00\n", `line 2: the key "\x00\x00" is not text: it has a zero byte`},
		{sum, "k;n\na;1.234\n", `line 2: "1.234" in column "n" ` + errAmbiguous.Error()},
		{sum, "k;n\na;0.234\nb;1.25\n", "a~0.234 b~1.25"},

		{sum, `{"k":"\u00e9","n":1.5}` + "\r\n\n" + `{"N":"2","K":12345678901234567890}`, "é~1.5 12345678901234567890+2"},
		{count, `{"K":1,"k":true}`, "true+1"},
		{Options{Key: []string{"a.b"}}, `{"a":{"b":"x"}}` + "\n" + `{"a.b":"y"}`, "x+1 y+1"},
		{count, `{"k":1}` + "\n{}", `1+1 line 2: the object has no field "k"`},
		{count, `{"k":1,"k":2}`, `line 1: the object has the field "k" twice`},
		{count, `{"k":null}`, `line 1: the field "k" is null, not text or a number`},
		{count, `{"k":1`, "line 1: each row must be one JSON object: unexpected end of JSON input"},
		{count, `[{"k":1}]`, "1+1"},
	} {
		if got := describe(c.options, c.text); got != c.want {
			t.Errorf("%q:\n got %s\nwant %s", c.text, got, c.want)
		}
	}
}

func TestNumbers(t *testing.T) {
	for mark, cases := range map[DecimalMark]map[string]any{
		Unstated: {
			"-7": int64(-7), "+007": int64(7), "9223372036854775807": int64(1<<63 - 1), "12.00": int64(12), "1e3": int64(1000),
			"1.234": 1.234, ".5": 0.5, "1e300": 1e300,
			"9223372036854775808": errOutOfRange, "1e999": errOutOfRange,
			"1,5": 1.5, "0,125": 0.125, "1.234,5": 1234.5, "1,234.5": 1234.5, "1,234,567": int64(1234567), "1,234": errAmbiguous,
			"1 234,5": 1234.5, "1'234": int64(1234), "−2": int64(-2), "1 2": errNotNumber,
			"": errNotNumber, "-": errNotNumber, "NaN": errNotNumber, "0x10": errNotNumber, "1_0": errNotNumber, "1.2.3": errNotNumber,
		},
		Point: {"0.1": 0.1, "12345678.123456": 12345678.123456, "12.00": int64(12), ".": errNotNumber, "1.2.3": errNotNumber, "1,234.5": 1234.5, "1,234": int64(1234), "1,5": errNotNumber},
		Comma: {"1.234,5": 1234.5, "1.234": int64(1234), "1,234": 1.234, "1.5": errNotNumber, "1,2,3": errNotNumber},
	} {
		for text, want := range cases {
			var w feed.Write
			var got any
			if err := (&numberParser{mark: mark}).parse([]byte(text), &w); err != nil {
				got = err
			} else if got = w.Float; w.Kind == feed.AddInt {
				got = w.Int
			}
			if got != want {
				t.Errorf("%q with mark %q: got %v, want %v", text, mark, got, want)
			}
		}
	}
}

// events repeats one row without end.
type events struct{ unread string }

func (e *events) Read(p []byte) (n int, _ error) {
	for n < len(p) {
		if e.unread == "" {
			e.unread = "2026-01-02T03:04:05Z,device-123456,click,12.5\n"
		}
		copied := copy(p[n:], e.unread)
		n, e.unread = n+copied, e.unread[copied:]
	}
	return n, nil
}

func endlessRows(tb testing.TB) func() {
	reader, err := Options{Key: []string{"device"}, Sum: "bytes"}.Open(&events{"time,device,kind,bytes\n"})
	if err != nil {
		tb.Fatal(err)
	}
	write := new(feed.Write)
	return func() {
		if err := reader.Read(write); err != nil {
			tb.Fatal(err)
		}
	}
}

func TestRowsOfCSVAllocateNothing(t *testing.T) {
	if allocations := testing.AllocsPerRun(20_000, endlessRows(t)); allocations != 0 {
		t.Errorf("%v allocations per row", allocations)
	}
}

func BenchmarkCSV(b *testing.B) {
	for read := endlessRows(b); b.Loop(); {
		read()
	}
}
