package checkpoint

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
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
