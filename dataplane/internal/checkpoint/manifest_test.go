package checkpoint

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func TestRollingPartsCoverEachPositionByItsNewestSnapshot(t *testing.T) {
	const cells = 64
	const width = op.End / cells
	random, parts := rand.New(rand.NewPCG(1, 1)), NewManifest(Identity{}).Parts
	redo := slices.Repeat([]op.Commit{1}, cells)
	for commit := op.Commit(2); commit < 500; commit++ {
		file, from := parts.Next()
		if file != uint64(commit-1) || redo[from/width] != slices.Min(redo) {
			t.Fatalf("the next part is file %d at cell %d of %v", file, from/width, redo)
		}
		to := min(from+width*op.Position(1+random.IntN(20)), op.End)
		parts = parts.With(Part{File: file, From: from, To: to, Redo: commit})
		for cell := from / width; cell < to/width; cell++ {
			redo[cell] = commit
		}

		var covered []op.Commit
		for _, p := range parts {
			if p.From != op.Position(len(covered))*width || p.To <= p.From {
				t.Fatalf("the parts are no row: %v", parts)
			}
			covered = append(covered, slices.Repeat([]op.Commit{p.Redo}, int((p.To-p.From)/width))...)
		}
		if !slices.Equal(covered, redo) || parts.Redo() != slices.Min(redo) {
			t.Fatalf("the parts need %v from %d on, want %v", covered, parts.Redo(), redo)
		}
		asked := redo[random.IntN(cells)]
		for cell, needed := range redo {
			p := op.Position(cell) * width
			if lacks := slices.ContainsFunc(parts.Lacking(asked), func(r Range) bool { return r.From <= p && p < r.To }); lacks != (needed <= asked) {
				t.Fatalf("a part begun in commit %d lacks commit %d: %t", needed, asked, lacks)
			}
		}
	}
}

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
