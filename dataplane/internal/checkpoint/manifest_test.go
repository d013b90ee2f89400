package checkpoint

import (
	"errors"
	"reflect"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestAManifestReadsBackAsWritten(t *testing.T) {
	dir, want := memfs.New(), NewManifest(Identity{Seed: 1<<64 - 1, Log: 1<<16 - 1})
	want.State.Restart(5, 10)
	point := op.Point{Next: 1<<64 - 1, Exceptions: []op.Exception{{Serial: 3, Status: op.Mismatch}}}
	want.State.Points[op.SessionID{Incarnation: 5, Counter: 1}] = point
	if err := (Local{Dir: dir}).WriteManifest(want); err != nil {
		t.Fatal(err)
	}
	if got, err := (Local{Dir: dir.Crash(nil)}).ReadManifest(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestAFrameOfAnotherKindIsDamage(t *testing.T) {
	dir := memfs.New()
	shelf := Local{Dir: dir, Pool: mem.NewPool(mem.NewBudget(0), 0)}
	b, err := NewManifest(Identity{}).encode()
	if err != nil {
		t.Fatal(err)
	}
	dir.Put(ManifestName, frame.Seal(b, frame.Header{Kind: frame.BackupManifest}))
	if _, err := shelf.ReadManifest(); !errors.Is(err, frame.ErrDamaged) {
		t.Errorf("the manifest: got %v", err)
	}
	b = make([]byte, frame.Aligned(1))
	dir.Put(Series.Name(1), frame.Seal(b, frame.Header{Kind: frame.JournalRuns, Number: 1}))
	if err := shelf.ReadPart(Part{File: 1, Size: int64(len(b))}, func([]byte) error { return nil }); !errors.Is(err, frame.ErrDamaged) {
		t.Errorf("a part: got %v", err)
	}
}
