package rows

import (
	"bytes"
	"compress/gzip"
	"encoding/csv"
	"errors"
	"io"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func readTable(input io.Reader, names ...string) (table [][]string, err error) {
	lines, err := NewLines(input, Encoding{})
	if err != nil {
		return nil, err
	}
	t, err := NewTable(lines, 0, names)
	for err == nil {
		var cells [][]byte
		if cells, err = t.Next(); err == nil {
			var row []string
			for _, cell := range cells {
				row = append(row, string(cell))
			}
			table = append(table, row)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return table, err
}

func TestSavedFormsReadAsTheCleanFile(t *testing.T) {
	const clean = "city,n\nKöln,1\nOslo,2\n"
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(clean)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	if _, err := io.WriteString(zipper, encode(unicode.UTF8BOM)); errors.Join(err, zipper.Close()) != nil {
		t.Fatal("compressing failed")
	}
	for name, text := range map[string]string{
		"clean":              clean,
		"gzip":               zipped.String(),
		"mark":               encode(unicode.UTF8BOM),
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":           encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, unmarked": encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, unmarked": encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32LE":           encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":               strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
		"no last line end":   strings.TrimSpace(clean),
		"semicolons":         strings.ReplaceAll(clean, ",", ";"),
		"tabs":               strings.ReplaceAll(clean, ",", "\t"),
		"spaces":             strings.ReplaceAll(clean, ",", " , "),
		"sep line":           "sep=:\n" + strings.ReplaceAll(clean, ",", ":"),
		"title":              "Cities,\n# from a, b\n\n" + clean,
		"merged titles":      "Place,,Figures\ncity,land,n\nKöln,de,1\nOslo,no,2\n",
		"empty rows":         ",\ncity,n\n\nKöln,1\n,\n \nOslo,2\n\n\x1a",
		"letter case":        "CITY,N\nKöln,1\nOslo,2\n",
		"quotes":             "\"city\";\"n\"\n\"Köln\"; \"1\" \n\"Oslo\";2\n",
		"padded rows":        "city,n\nKöln,1,\nOslo,2,\n",
		"padded header":      "city,n,,\nKöln,1\nOslo,2\n",
		"other columns":      "n;price, net;city\n1;2,5;Köln\n2;;Oslo\n",
	} {
		for _, input := range []io.Reader{strings.NewReader(text), iotest.OneByteReader(strings.NewReader(text))} {
			got, err := readTable(input, "city", "n")
			if want := [][]string{{"Köln", "1"}, {"Oslo", "2"}}; err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"a,b\r\n1,2\r\n\r\n3\r\n":     "line 4: the row has 1 fields, but the header has 2",
		"a,b\n\"1\n\",2\n1,2,3\n":     "line 4: the row has 3 fields",
		"a,b\n1,2\nx,y,\n":            "line 3: the row has 3 fields",
		"a,b\n\"1\"x,2\n":             "line 2: text follows a closing quote",
		"a,b\n\"1,2\n3,4\n":           "line 2: a quote is not closed",
		"a,b\n\"1,2\n\"3\",4\n":       "line 2: a quote is left open, and runs into line 3",
		"x,y\na,1\n":                  `line 1: the header has no column "a", only ["x" "y"]`,
		"x\na\n":                      `line 1: the header has no column "a"`,
		"// a note\n{}\n":             "line 2 is JSON",
		"a,a\n1,2\n":                  `two columns named "a"`,
		"\xe4,b\n":                    "--encoding",
		"PK\x03\x04":                  "save it as CSV",
		"\x1f\x8b\x08\x00":            "unexpected EOF",
		strings.Repeat(",", 1<<17):    "more than the limit of 65536 fields",
		strings.Repeat("x", 64<<20+1): "line 1 is longer than the limit of 64 MiB",
	} {
		if _, err := readTable(strings.NewReader(text), "a"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
}

func TestLineCutByAnErrorIsNoRow(t *testing.T) {
	got, err := readTable(io.MultiReader(strings.NewReader("a\n10\n2"), iotest.ErrReader(io.ErrClosedPipe)), "a")
	if !errors.Is(err, io.ErrClosedPipe) || !reflect.DeepEqual(got, [][]string{{"10"}}) {
		t.Errorf("got %q, %v", got, err)
	}
}

// The table is larger than the buffer, so rows of all shapes straddle refills.
func TestReadsWhatTheStandardLibraryWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"x", "é", ",", `"`, "\n", "\r", "\r\n", " ", ";"}
	want := make([][]string, 30_000)
	for i := range want {
		for range 2 {
			cell := "<"
			for range random.IntN(8) {
				cell += pieces[random.IntN(len(pieces))]
			}
			want[i] = append(want[i], cell+">")
		}
	}
	want[7][0] = strings.Repeat("long", leastBufferSize)
	text := bytes.NewBufferString("a,b\n")
	if err := csv.NewWriter(text).WriteAll(want); err != nil {
		t.Fatal(err)
	}
	if got, err := readTable(text, "a", "b"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %d rows of %d, or not the same: %v", len(got), len(want), err)
	}
}

func FuzzChunkingChangesNothing(f *testing.F) {
	f.Add("a,b\r\n\"1\r\n\"\"\",2\r3,4")
	f.Fuzz(func(t *testing.T, text string) {
		whole, wholeErr := readTable(strings.NewReader(text), "a")
		split, splitErr := readTable(iotest.OneByteReader(strings.NewReader(text)), "a")
		if !reflect.DeepEqual(whole, split) || (wholeErr == nil) != (splitErr == nil) {
			t.Errorf("whole: %q, %v; byte by byte: %q, %v", whole, wholeErr, split, splitErr)
		}
	})
}
