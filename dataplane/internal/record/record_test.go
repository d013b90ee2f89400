package record

import (
	"bytes"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestEveryFieldSurvivesEveryShape(t *testing.T) {
	b := make([]byte, 2*op.MaxValue)
	for shape := range 8 {
		previous, deadline := hlog.Address(shape&1)<<63, op.Time(shape&2)<<40
		for _, size := range [][2]int{{0, 0}, {1, 7}, {8, 256}, {op.MaxKey, op.MaxValue}} {
			key := bytes.Repeat([]byte{0xff}, size[0])
			h := NewHeader(Counter, view.Slots-1, size[0], size[1], deadline).WithChained(previous != 0)
			tight := h.Size()
			if shape&4 != 0 {
				h = h.WithSlack()
			}
			r := Init(b, h, previous, deadline, key)
			if h.Kind() != Counter || h.Slot() != view.Slots-1 || r.Previous() != previous || r.Deadline() != deadline ||
				!bytes.Equal(r.Key(), key) || len(r.Value()) != size[1] {
				t.Errorf("shape %d, sizes %v: a field changed", shape, size)
			}
			used := h.KeyOffset() + size[0] + size[1]
			if h.Size()%HeaderSize != 0 || tight < used || tight >= used+HeaderSize || h.Size() < tight || h.Size() > used+max(32, used/4) {
				t.Errorf("shape %d: %d bytes take %d, and %d without slack", shape, used, h.Size(), tight)
			}
		}
	}
}

func TestAValueThatGrowsAgainShowsNoOldBytes(t *testing.T) {
	r := Init(make([]byte, 32), NewHeader(Bytes, 0, 1, 0, 0).WithSlack(), 0, 0, []byte("k"))
	r.Patch(10, 0, []byte("0123456789"))
	r.Patch(2, 0, []byte("ab"))
	if r.Patch(7, 5, []byte("yz")); string(r.Value()) != "ab\x00\x00\x00yz" {
		t.Errorf("the value is %q", r.Value())
	}
}

func TestARecordIsDeadFromItsDeadlineOn(t *testing.T) {
	r := Init(make([]byte, 16), NewHeader(Bytes, 0, 0, 0, 5), 0, 5, nil)
	tombstone := Init(make([]byte, 8), NewHeader(Tombstone, 0, 0, 0, 0), 0, 0, nil)
	if !r.Live(4) || r.Live(5) || tombstone.Live(0) {
		t.Errorf("live before: %t, at: %t, as a tombstone: %t", r.Live(4), r.Live(5), tombstone.Live(0))
	}
}
