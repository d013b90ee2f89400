package ingest

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
)

func TestFormatsAreFoundByContent(t *testing.T) {
	const access = `::1 - - [10/Oct/2000:13:55:36 -0700] "GET /a,\"b\" HTTP/1.0" 200 2326 "-" "Mozilla/4.08 [en] (Win98; I)"` + "\n" +
		"# rotated\n" + `[::1]:80  - - [10/Oct/2000:14:00:00 -0700] "-" 304 -` + "\n"
	packer, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	packed := string(packer.EncodeAll([]byte("k,n\na,1\n"), nil))
	sum, numbered := Options{Key: []string{"k"}, Sum: "n"}, Options{Key: []string{"1"}, Sum: "2"}
	guess := Options{Key: []string{"k"}, Encoding: rows.Unstated(func(int64) {})}
	for _, c := range []struct {
		options    Options
		text, want string
	}{
		{sum, packed + packed, "a+1 a+1"},
		{sum, packed[:len(packed)-6], "the compressed input is cut short: unexpected EOF"},
		{sum, "\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00", "over the limit of 128 MiB: pipe it through zstd -dc --long=31"},

		{sum, " [ ] ", ""},
		{sum, "\ufeff[\r\n{\"k\":\"]\\\"\",\r\n\"n\":1,\"x\":[{}]},{\"k\":\"b\",\"n\":2}\r\n]\r\n[{\"k\":\"c\",\"n\":3}]", `]"+1 b+2 c+3`},
		{sum, "{\n \"k\": \"a\",\n \"n\": 1\n}\n{\n \"k\": \"b\"\n}\n", `a+1 line 5: the object has no field "n"`},
		{sum, "[{\"k\":1,\"n\":1},\r7]", "1+1 line 2: each row must be one JSON object"},
		{sum, `[{"k":1,"n":1},`, "1+1 line 1: the input ends before the array is closed"},
		{sum, `[{"k":1,"n":1}{}]`, `1+1 line 1: the JSON is malformed at '{'`},
		{sum, "[{\"k\":\"a},\n{\"k\":\"b}]", "line 1: a quote is left open"},
		{Options{Key: []string{"k"}, Sum: "n", Decimal: Comma}, `[{"k":1,"n":1.234},{"k":2,"n":"1.234"}]`, "1~1.234 2+1234"},

		{Options{Key: []string{"5"}, Sum: "7"}, access, `GET /a,\"b\" HTTP/1.0+2326 -+0`},
		{Options{Key: []string{"1"}, Time: []string{"4"}, Bucket: time.Hour}, access, "::1:2000-10-10T20:00:00Z+1 [::1]:80:2000-10-10T21:00:00Z+1"},
		{Options{Key: []string{"3"}, Time: []string{"1", "2"}, Bucket: time.Hour}, "2024-01-02 03:04:05 GET\n", "GET:2024-01-02T03:00:00Z+1"},
		{numbered, "a 1\nb\n", "a+1 line 2: the line has 1 fields, and so no column 2"},
		{numbered, "a 1\n\"b 2\n", "a+1 line 2: a quote or a bracket is left open"},
		{numbered, "a,1\nb,2\n", "give --format log if spaces divide them, or else --no-header"},
		{Options{Key: []string{"1"}, Sum: "2", NoHeader: true}, "a;1\nb;2\nc;3;4\n", `a+1 b+2 line 3: the row has 3 fields, not 2 (split at ';')`},

		{sum, "k;n\na;1,5\nb;1.234\nc;1,234\n", "a~1.5 b+1234 c~1.234"},
		{sum, "k,n\na,1.234\nb,\"1,5\"\n", errMixedMarks.Error()},
		{guess, "k\nK\xf6ln\n\x84Fu\xdf\x93\nS\xe3o Jo\xe3o\nKöln\n", "Köln+1 „Fuß“+1 São João+1 Köln+1"},
		{guess, "[{\"k\":\"caf\xe9\"}]", "café+1"},
		{guess, "k\n\xcc\xee\xf1\xea\xe2\xe0\n", rows.ErrNotUTF8.Error()}, // Windows-1251
		{guess, "k\nWroc\xb3aw\n", rows.ErrNotUTF8.Error()},               // Windows-1250
		{guess, "k\ncaf\x8e\n", rows.ErrNotUTF8.Error()},                  // Mac OS Roman
		{guess, "k\nKöln\nK\xf6ln\n", rows.ErrNotUTF8.Error()},
	} {
		got := describe(c.options, c.text)
		if isAdvice := strings.Contains(c.want, " --"); got != c.want && (!isAdvice || !strings.HasSuffix(got, c.want)) {
			t.Errorf("%q:\n got %s\nwant %s", c.text, got, c.want)
		}
	}
}

// The array has no end and no line end, so its rows can only come one by one.
func TestArrayIsStreamed(t *testing.T) {
	reader, err := Options{Key: []string{"k"}}.Open(io.MultiReader(strings.NewReader("["), endlessArray{}))
	for range 50_000 {
		var w feed.Write
		if err == nil {
			err = reader.Read(&w)
		}
		if err != nil || string(w.Key) != "a" {
			t.Fatalf("got %q, %v", w.Key, err)
		}
	}
}

type endlessArray struct{}

func (endlessArray) Read(p []byte) (int, error) { return copy(p, `{"k":"a"},`), nil }
