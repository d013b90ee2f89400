package item

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/record"
)

type example struct {
	encoded []byte
	item    Item
}

func examples() []example {
	const p = op.End - 1
	h := record.NewHeader(record.Bytes, p.Slot(), 3, 5, 0).WithChained(true)
	one := record.Init(make([]byte, h.Size()), h, 1<<48, 0, []byte("key"))
	two := slices.Concat(one, one)
	lone, crowded := index.NewEntry(1<<48|64, true, false, 1), index.NewEntry(1<<48|64, false, true, 7)
	emptied := index.NewEntry(1<<48|64, false, true, 0)
	var word [WordSize]byte
	PutWord(&word, p, MaxWordOffset, 0x3837363534333231)
	return []example{
		{AppendImage(nil, p, 0, 0, 0), Item{Tag: Remove, Position: p}},
		{AppendImage(nil, p, lone, 1, 0), Item{Tag: Cold, Position: p, Entry: lone, Keys: 1}},
		{AppendImage(nil, p, emptied, 0, 0), Item{Tag: Cold, Position: p, Entry: emptied}},
		{AppendImage(nil, p, crowded, 7, 0), Item{Tag: Cold, Position: p, Entry: crowded, Keys: 7}},
		{
			append(AppendImage(nil, p, crowded, 7, len(two)), two...),
			Item{Tag: Records, Position: p, Entry: crowded & index.FlagMask, Keys: 7, Offset: int(crowded & index.FlagMask), Data: two},
		},
		{AppendPatch(nil, p, 9, 6, []byte("abc")), Item{Tag: Patch, Position: p, ValueLen: 9, Offset: 6, Data: []byte("abc")}},
		{word[:], Item{Tag: Word, Position: p, Offset: MaxWordOffset, Data: []byte("12345678")}},
		{AppendTable(nil, p, index.Extent{Depth: 3, Entries: 900}), Item{Tag: Table, Position: p, Offset: 3, Keys: 900}},
	}
}

func TestItemsParseWholeAndNotWhenCutShort(t *testing.T) {
	for _, e := range examples() {
		var got Item
		if rest, err := Parse(append(e.encoded, '!'), &got); err != nil || string(rest) != "!" || !reflect.DeepEqual(got, e.item) {
			t.Errorf("got %+v, %q, %v; want %+v", got, rest, err, e.item)
		}
		if overhead := len(e.encoded) - len(e.item.Data); overhead > MaxOverhead {
			t.Errorf("tag %d has an overhead of %d", e.item.Tag, overhead)
		}
		for size := range len(e.encoded) {
			if _, err := Parse(e.encoded[:size], &got); !errors.Is(err, ErrMalformed) {
				t.Errorf("tag %d, cut to %d bytes: got %v", e.item.Tag, size, err)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, e := range examples() {
		f.Add(e.encoded)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var it Item
		rest, err := Parse(b, &it)
		if err != nil {
			return
		}
		if len(rest) >= len(b) || it.Position >= op.End {
			t.Fatalf("%+v leaves %d of %d bytes", it, len(rest), len(b))
		}
		if it.Tag == Records {
			for r := range it.Records() {
				if len(r.Key())+len(r.Value()) > len(r) {
					t.Fatal("a record's fields overrun it")
				}
			}
		}
	})
}
