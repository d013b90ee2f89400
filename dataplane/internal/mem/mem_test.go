package mem

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"unsafe"

	"github.com/remudadb/remuda/dataplane/internal/wake"
)

func TestAPoolChargesWhatItHoldsAndKeepsLittleIdle(t *testing.T) {
	const idleLimit = 1 << 20
	budget, random := NewBudget(0), rand.New(rand.NewPCG(1, 1))
	pool := NewPool(budget, idleLimit)
	held, outstanding := make([][]byte, 20), 0
	for range 2000 {
		i := random.IntN(len(held))
		if b := held[i]; b != nil && b[0] != byte(i) {
			t.Fatal("a buffer was handed out twice")
		}
		outstanding -= cap(held[i])
		pool.Put(held[i])
		size := 1 + random.IntN(1<<random.IntN(23))
		b := pool.Get(size)
		if len(b) != size || cap(b) != Capacity(size) || uintptr(unsafe.Pointer(&b[0]))%4096 != 0 {
			t.Fatalf("for %d bytes: %d of %d at %p", size, len(b), cap(b), b)
		}
		held[i], b[0], outstanding = b, byte(i), outstanding+cap(b)
		if idle := -budget.LogShare() - int64(outstanding); pool.Outstanding() != int64(outstanding) || idle < 0 || idle > idleLimit {
			t.Fatalf("%d bytes are outstanding, want %d, and %d are idle", pool.Outstanding(), outstanding, idle)
		}
	}
	for _, b := range held {
		pool.Put(b)
	}
	if pool.Drain(); budget.LogShare() != 0 {
		t.Errorf("%d bytes are still charged", -budget.LogShare())
	}
}

func TestAGateAdmitsAnySizeWhileItIsUnderItsLimit(t *testing.T) {
	var room wake.Signal
	gate := NewGate(10, &room)
	if !gate.TryEnter(9) || !gate.TryEnter(100) || gate.TryEnter(1) {
		t.Fatalf("the gate holds %d", gate.Held())
	}
	mark := room.Mark()
	if gate.Leave(9); room.Mark() != mark {
		t.Error("a gate that is still shut woke its waiters")
	}
	if gate.Leave(100); room.Mark() == mark || !gate.TryEnter(1) {
		t.Error("the gate did not open")
	}
}

func TestReleasingZeroesExactlyThatPartOfARegion(t *testing.T) {
	const size = 1 << 20
	region, err := Reserve(size, 4096)
	if err != nil {
		t.Fatal(err)
	}
	defer region.Close()
	for _, part := range [][2]int{{64 << 10, 128 << 10}, {100, 5000}} {
		want := bytes.Repeat([]byte{1}, size)
		copy(region.Bytes(), want)
		region.Release(part[0], part[1])
		if clear(want[part[0]:][:part[1]]); !bytes.Equal(region.Bytes(), want) {
			t.Errorf("releasing %v left the wrong bytes", part)
		}
	}
}
