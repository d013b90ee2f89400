package dump

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/remudadb/remuda/cli/internal/feed"
	"github.com/remudadb/remuda/cli/internal/rows"
	"github.com/remudadb/remuda/dataplane/client"
)

func awkwardItems() []client.Item {
	random := rand.New(rand.NewPCG(3, 4))
	pieces := []string{
		"a", "é", "5", "=", "+", "-", "@", "＝", "'", `"`, ",", ";", " ", "\u00a0", "\t", "\r", "\n", `\`,
		"\x00", "\x1a", "\xff", "\ufeff", "\u2028", "base64:", "key", "{", "hash:{", "hash_base64:", `"a":"b"}`,
	}
	draw := func() (data []byte) {
		for range random.IntN(5) {
			data = append(data, pieces[random.IntN(len(pieces))]...)
		}
		return data
	}
	items := []client.Item{{}, {Key: []byte("key"), Value: []byte("value")}}
	for i := range 20_000 {
		items = append(items, client.Item{Key: draw(), Value: draw()})
		if i%4 == 0 {
			hash := client.Item{Key: draw(), IsHash: true}
			for range 1 + random.IntN(3) {
				hash.Fields = append(hash.Fields, client.Field{Name: draw(), Value: draw()})
			}
			items = append(items, hash)
		}
		if i%3 == 0 {
			items[i].Deadline = time.UnixMilli(1 + random.Int64N(1<<60))
		}
	}
	return items
}

func export(t *testing.T, head string, newWriter func(io.Writer) func(client.Item) error, items []client.Item) *bytes.Buffer {
	t.Helper()
	out := bytes.NewBufferString(head)
	write := newWriter(out)
	for _, item := range items {
		if err := write(item); err != nil {
			t.Fatal(err)
		}
	}
	return out
}

func TestImportGivesBackWhatExportWrote(t *testing.T) {
	items := awkwardItems()
	for format, text := range map[string]*bytes.Buffer{"jsonl": export(t, "", JSONWriter, items), "csv": export(t, CSVHeader, CSVWriter, items)} {
		reader, err := Open(text, rows.Encoding{})
		if err != nil {
			t.Fatal(err)
		}
		var w feed.Write
		for _, item := range items {
			err := reader.Read(&w)
			if err != nil || !bytes.Equal(w.Key, item.Key) || !bytes.Equal(w.Value, item.Value) || format == "jsonl" && !w.Deadline.Equal(item.Deadline) {
				t.Fatalf("%s: wrote %+v, read %q, %q, %v, %v", format, item, w.Key, w.Value, w.Deadline, err)
			}
			if item.IsHash != (w.Kind == feed.SetHash) || fmt.Sprintf("%q", item.Fields) != fmt.Sprintf("%q", w.Fields) {
				t.Fatalf("%s: wrote the fields %q, read %q", format, item.Fields, w.Fields)
			}
		}
		if err := reader.Read(&w); !errors.Is(err, io.EOF) {
			t.Errorf("%s: after the last item: %v", format, err)
		}
	}
}

func TestNoCellIsAFormula(t *testing.T) {
	text := export(t, CSVHeader, CSVWriter, awkwardItems()).String()
	table, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range table {
		for _, cell := range row {
			if _, err := strconv.ParseFloat(cell, 64); err == nil && cell[0] == '-' {
				continue
			}
			// A spreadsheet that expects semicolons or tabs splits the cell further.
			for part := range strings.FieldsFuncSeq(cell, func(r rune) bool { return strings.ContainsRune(";\t\r\n", r) }) {
				if strings.IndexAny(strings.TrimSpace(part), "=+-@＝") == 0 {
					t.Fatalf("the cell %q can run as a formula", cell)
				}
			}
		}
	}
}

func TestOrdinaryCellsStayPlain(t *testing.T) {
	for data, want := range map[string]string{"-5": "-5", "-0.25": "-0.25", "'tis": "'tis", "a-b": "a-b", "=1+1": "'=1+1", "a,b": `"a,b"`, "\xff": "base64:/w=="} {
		if got := string(appendCell(nil, []byte(data))); got != want {
			t.Errorf("%q: got %s, want %s", data, got, want)
		}
	}
}

func TestBadRowsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		`{"key":"a"}`: `one of "value" and "value_base64"`,
		`{"key":"a","key_base64":"YQ==","value":""}`: `one of "key" and "key_base64"`,
		`{"key":"a","value":"b","deadline":5}`:       `unknown field "deadline"`,
		`{"key":"a","value":"b","deadline_ms":0}`:    "deadline_ms is 0",
		`{"key":"a","value":"b"}{}`:                  "more follows",
		`{"key":"a","value":"b`:                      "unexpected EOF",
		"{\"key\":\"\xe9\",\"value\":\"\"}":          "not UTF-8",
		"key,value\na,\xe9":                          "not UTF-8",
		`{"key":"a","value":"","hash":{"f":""}}`:     "only one of",
		`{"key":"a","hash":{"f":1}}`:                 `field "f": a hash must be`,
		`{"key":"a","hash":["f","v"]}`:               "a hash must be",
		`{"key":"a","hash":null}`:                    "a hash must be",
		`{"key":"a","hash_base64":{"!":""}}`:         "illegal base64",
		"key,value\na,hash:{f:1}":                    "a hash must be",
		"key,value\n,1":                              "the key is missing",
		"key,value\na,base64:!":                      "illegal base64",
	} {
		reader, err := Open(strings.NewReader(text), rows.Encoding{})
		if err == nil {
			err = reader.Read(new(feed.Write))
		}
		if _, bad := errors.AsType[*rows.BadRow](err); !bad || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
