package frame

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

func TestAReaderEndsOnlyAtItsSize(t *testing.T) {
	bodies := []string{"one block", strings.Repeat("three", 2000), ""}
	var file []byte
	for _, body := range bodies {
		file = append(file, SealAligned(unsealed(body), Header{Kind: CheckpointItems})...)
	}
	pool := mem.NewPool(mem.NewBudget(0), 0)
	readAll := func(file []byte, size int) (read []string, end error) {
		for r := (Reader{File: bytes.NewReader(file), Path: "file", Pool: pool, Size: int64(size)}); ; {
			f, err := r.Next()
			if err != nil {
				return read, err
			}
			read = append(read, string(f.Body))
			pool.Put(f.Buffer)
		}
	}
	if got, err := readAll(file, len(file)); !slices.Equal(got, bodies) || !errors.Is(err, io.EOF) {
		t.Errorf("got %.20q, %v", got, err)
	}
	for cut := 0; cut < len(file); cut += vfs.Align / 2 {
		if _, err := readAll(file[:cut], len(file)); !errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
			t.Errorf("with reads that end at %d: got %v", cut, err)
		}
		between := cut == 0 || cut == vfs.Align || cut == 4*vfs.Align
		if _, err := readAll(file[:cut], cut); errors.Is(err, io.EOF) != between || isDamage(err) == between {
			t.Errorf("with a size of %d: got %v", cut, err)
		}
	}
	if left := pool.Outstanding(); left != 0 {
		t.Errorf("%d bytes were not put back", left)
	}
}
