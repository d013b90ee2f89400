package vfs

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newDir(t testing.TB) Dir {
	dir, err := OS(filepath.Join(t.TempDir(), "new", "data"))
	check(t, err)
	return dir
}

// numbered returns a Direct file in which each block starts with its number.
func numbered(t testing.TB, blocks int) File {
	f, err := newDir(t).Create("numbered", Direct)
	check(t, err)
	t.Cleanup(func() { f.Close() })
	data := alignedBuffer(blocks * Align)
	for i := range blocks {
		binary.LittleEndian.PutUint64(data[i*Align:], uint64(i))
	}
	_, err = f.WriteAt(data, 0)
	check(t, err)
	check(t, f.Sync())
	return f
}

func readNumbered(f File, p []byte, block int) error {
	_, err := f.ReadAt(p, int64(block)*Align)
	if err == nil && binary.LittleEndian.Uint64(p) != uint64(block) {
		return errors.New("read the wrong block")
	}
	return err
}

func TestDirectory(t *testing.T) {
	dir := newDir(t)
	check(t, WriteFile(dir, "b", []byte("a longer text")))
	check(t, WriteFile(dir, "b", []byte("text")))
	check(t, WriteFile(dir, "c", nil))
	check(t, dir.Rename("c", "a"))
	check(t, os.Mkdir(dir.Path("lost+found"), 0o700))
	if names, err := dir.List(); err != nil || !slices.Equal(names, []string{"a", "b"}) {
		t.Errorf("List = %q, %v", names, err)
	}
	for name, want := range map[string]string{"a": "", "b": "text"} {
		if got, err := ReadFile(dir, name); err != nil || string(got) != want {
			t.Errorf("ReadFile(%s) = %q, %v", name, got, err)
		}
	}
	if _, err := OS(dir.Path("b")); !errors.Is(err, syscall.ENOTDIR) {
		t.Errorf("OS of a file: %v", err)
	}
	check(t, dir.Remove("b"))
	if _, err := ReadFile(dir, "b"); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), dir.Path("b")) {
		t.Errorf("reading a removed file: %v", err)
	}
	check(t, os.RemoveAll(dir.Path("")))
	if err := dir.Sync(); !errors.Is(err, ErrSync) {
		t.Errorf("syncing a removed directory: %v", err)
	}
}

func TestDirectReadAtTheEnd(t *testing.T) {
	f := numbered(t, 4)
	for _, size := range []int{3 * Align, 2*Align + 100, Align, 0} {
		check(t, f.Truncate(int64(size)))
		for _, length := range []int{4 * Align, 1 << 20} { // queued and not
			if n, err := f.ReadAt(alignedBuffer(length), Align); n != max(0, size-Align) || !errors.Is(err, io.EOF) {
				t.Errorf("size %d, length %d: read %d, %v", size, length, n, err)
			}
		}
	}
	if _, err := f.ReadAt(alignedBuffer(Align), -Align); !errors.Is(err, syscall.EINVAL) {
		t.Errorf("negative offset: %v", err)
	}
}

func TestAllocateOnlyGrows(t *testing.T) {
	const size = 300<<10 + 7
	for _, grow := range []func(*osFile, int64) error{(*osFile).Allocate, (*osFile).growWithZeros} {
		for _, mode := range []Mode{Buffered, Direct} {
			dir := newDir(t)
			check(t, WriteFile(dir, "f", []byte("kept")))
			f, err := dir.Open("f", mode)
			check(t, err)
			for _, to := range []int64{size, 1, 0} {
				check(t, grow(f.(*osFile), to))
			}
			check(t, f.Close())
			got, err := ReadFile(dir, "f")
			check(t, err)
			if !bytes.Equal(got, append([]byte("kept"), make([]byte, size-4)...)) {
				t.Errorf("mode %d: wrong contents, %d bytes", mode, len(got))
			}
		}
	}
}

func TestConcurrentReadsRaceClose(t *testing.T) {
	const blocks, readers = 256, 400 // more readers than the queue holds
	f := numbered(t, blocks)
	var reads atomic.Int64
	var group sync.WaitGroup
	for i := range readers {
		group.Go(func() {
			rng, p := rand.New(rand.NewPCG(1, uint64(i))), alignedBuffer(Align)
			for {
				if err := readNumbered(f, p, rng.IntN(blocks)); err != nil {
					if !errors.Is(err, fs.ErrClosed) {
						t.Error(err)
					}
					return
				}
				if reads.Add(1) == 4000 {
					if err := f.Close(); err != nil {
						t.Error(err)
					}
				}
			}
		})
	}
	group.Wait()
	if err := f.Sync(); !errors.Is(err, ErrSync) || !errors.Is(err, fs.ErrClosed) {
		t.Errorf("Sync after Close: %v", err)
	}
}

func TestReadIntoMappedMemoryDoesNotAllocate(t *testing.T) {
	f := numbered(t, 2)
	p, err := syscall.Mmap(-1, 0, Align, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	check(t, err)
	defer func() { _ = syscall.Munmap(p) }()
	if n := testing.AllocsPerRun(100, func() { check(t, readNumbered(f, p, 1)) }); n != 0 {
		t.Errorf("%v allocations per read", n)
	}
}

func BenchmarkConcurrentRandomReads(b *testing.B) {
	const blocks, readers = 1 << 16, 128
	f := numbered(b, blocks)
	var started atomic.Int64
	var group sync.WaitGroup
	b.ReportAllocs()
	b.ResetTimer()
	for i := range readers {
		group.Go(func() {
			rng, p := rand.New(rand.NewPCG(1, uint64(i))), alignedBuffer(Align)
			for started.Add(1) <= int64(b.N) {
				if err := readNumbered(f, p, rng.IntN(blocks)); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reads/s")
}
