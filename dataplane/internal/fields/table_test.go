package fields

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestTableAgreesWithOneFieldAtATime(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var hash []byte
	for range 500 {
		var pairs [][]byte
		merged, rest := slices.Clone(hash), slices.Clone(hash)
		for range rng.IntN(20) {
			name, value := []byte(strconv.Itoa(rng.IntN(40))[1:]), bytes.Repeat([]byte("v"), rng.IntN(200))
			pairs = append(pairs, name, value)
			f, _ := Find(merged, name)
			merged = slices.Replace(merged, f.Start, f.End, Append(nil, name, value)...)
			f, _ = Find(rest, name)
			rest = slices.Delete(rest, f.Start, f.End)
		}
		table := NewTable(bytes.Repeat([]byte{0xff}, TableSize(len(pairs)/2))[:0], hash, pairs, 2)
		for i := 0; i < len(pairs); i += 2 {
			want, there := Find(hash, pairs[i])
			if got, found := table.Find(pairs[i]); found != there || found && got.Start != want.Start {
				t.Fatalf("Find(%q) = %v, %v", pairs[i], got, found)
			}
		}
		if got, removed := table.Without(nil); !bytes.Equal(got, rest) || removed != Count(hash)-Count(rest) {
			t.Fatalf("Without = %q, %d; want %q", got, removed, rest)
		}
		size := table.MergedSize()
		if got, added := table.Merge(nil); !bytes.Equal(got, merged) || added != Count(merged)-Count(hash) || len(got) > size {
			t.Fatalf("Merge = %q, %d, within %d; want %q", got, added, size, merged)
		}
		hash = [][]byte{merged, rest}[rng.IntN(2)]
	}
}
