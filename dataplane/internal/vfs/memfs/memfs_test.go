package memfs

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(1, uint64(seed))) }

func expect(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func write(t *testing.T, f vfs.File, text string, offset int64, want error) {
	t.Helper()
	_, err := f.WriteAt([]byte(text), offset)
	expect(t, err, want)
}

// withFile returns a directory with the durable file "f", and that file open.
func withFile(t *testing.T, text string, mode vfs.Mode) (*FS, vfs.File) {
	dir := New()
	dir.Put("f", []byte(text))
	f, err := dir.Open("f", mode)
	expect(t, err, nil)
	return dir, f
}

// expectCrashes checks that crashes lead to each wanted state and to no other.
func expectCrashes(t *testing.T, dir *FS, describe func(*FS) string, want ...string) {
	t.Helper()
	seen := map[string]bool{}
	for seed := range 1000 {
		state := describe(dir.Crash(seeded(seed)))
		if again := describe(dir.Crash(seeded(seed))); again != state {
			t.Fatalf("seed %d left %q, then %q", seed, state, again)
		}
		seen[state] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("crashes left %q, want %q", got, want)
	}
}

func listing(dir *FS) string {
	names, _ := dir.List()
	for i, name := range names {
		names[i] += "=" + string(dir.Bytes(name))
	}
	return strings.Join(names, " ")
}

func TestAgainstASlice(t *testing.T) {
	dir, f := withFile(t, "", vfs.Buffered)
	rng := seeded(0)
	var visible, durable []byte
	grow := func(size int) { visible = append(visible, make([]byte, max(0, size-len(visible)))...) }
	for step := range 2000 {
		at := rng.IntN(5 * blockBytes)
		p := bytes.Repeat([]byte{byte(step)}, 1+rng.IntN(3*blockBytes))
		switch rng.IntN(6) {
		case 0:
			expect(t, f.Truncate(int64(at)), nil)
			grow(at)
			visible = visible[:at]
		case 1:
			expect(t, f.Allocate(int64(at)), nil)
			grow(at)
		case 2:
			expect(t, f.Sync(), nil)
			durable = bytes.Clone(visible)
		case 3:
			n, err := f.ReadAt(p, int64(at))
			want := visible[min(at, len(visible)):min(at+len(p), len(visible))]
			if !bytes.Equal(p[:n], want) || (errors.Is(err, io.EOF)) != (n < len(p)) {
				t.Fatalf("step %d: read %d bytes, %v", step, n, err)
			}
		default:
			write(t, f, string(p), int64(at), nil)
			grow(at + len(p))
			copy(visible[at:], p)
		}
		dir.Crash(rng) // must disturb nothing
		clone := dir.Clone()
		if !bytes.Equal(clone.Bytes("f"), visible) || !bytes.Equal(clone.Crash(nil).Bytes("f"), durable) {
			t.Fatalf("step %d: contents differ from the model", step)
		}
	}
}

func TestWritesTearAtSectors(t *testing.T) {
	dir, f := withFile(t, strings.Repeat("o", 2*sectorBytes), vfs.Buffered)
	write(t, f, strings.Repeat("n", 2*sectorBytes), sectorBytes, nil)
	sectors := strings.NewReplacer(
		strings.Repeat("o", sectorBytes), "O", strings.Repeat("n", sectorBytes), "N", strings.Repeat("\x00", sectorBytes), "0")
	expectCrashes(t, dir, func(left *FS) string { return sectors.Replace(string(left.Bytes("f"))) },
		"OO", "ON", "OO0", "ON0", "OON", "ONN")
}

func TestUnsyncedSizeMayBeLost(t *testing.T) {
	dir, f := withFile(t, "abc", vfs.Buffered)
	expect(t, f.Truncate(1), nil)
	expectCrashes(t, dir, listing, "f=abc", "f=a")
}

func TestDirectoryOperations(t *testing.T) {
	dir := New()
	dir.Put("a", []byte("1"))
	dir.Put("b", []byte("2"))
	dir.Put("x", []byte("3"))
	expect(t, dir.Rename("a", "c"), nil)
	expect(t, dir.Rename("b", "a"), nil)
	expect(t, dir.Remove("x"), nil)
	expect(t, dir.Remove("x"), fs.ErrNotExist)
	expectCrashes(t, dir.Clone(), listing,
		"a=1 b=2 x=3", "b=2 c=1 x=3", "a=2 c=1 x=3", "a=1 b=2", "b=2 c=1", "a=2 c=1")
	expect(t, dir.Sync(), nil)
	expectCrashes(t, dir, listing, "a=2 c=1")
}

func TestWriteFileIsAtomicWhicheverCallFails(t *testing.T) {
	for failing, done := 0, false; !done; failing++ {
		dir, calls := New(), 0
		dir.Put("f", []byte("old"))
		dir.SetHook(func(call Call) error {
			for seed := range 50 {
				if got := string(dir.Crash(seeded(seed)).Bytes("f")); got != "old" && got != "new" {
					t.Errorf("a crash before %v left %q", call, got)
				}
			}
			if calls++; calls-1 == failing {
				return syscall.EIO
			}
			return nil
		})
		err := vfs.WriteFile(dir, "f", []byte("new"))
		if done = calls <= failing; done {
			expect(t, err, nil)
			expectCrashes(t, dir, listing, "f=new")
		} else {
			expect(t, err, syscall.EIO)
		}
	}
}

func TestFailedAndSkippedSyncs(t *testing.T) {
	for _, test := range []struct {
		hook, want error
		afterRetry string
	}{{syscall.EIO, vfs.ErrSync, "f=oN"}, {ErrSkip, nil, "f=nN"}} {
		dir, f := withFile(t, "oo", vfs.Buffered)
		write(t, f, "n", 0, nil)
		dir.SetHook(func(Call) error { return test.hook })
		expect(t, f.Sync(), test.want)
		expect(t, dir.Sync(), test.want)
		dir.SetHook(nil)
		expectCrashes(t, dir, listing, "f=oo", "f=no")
		write(t, f, "N", 1, nil)
		expect(t, f.Sync(), nil)
		expectCrashes(t, dir, listing, test.afterRetry)
		if got := listing(dir); got != "f=nN" {
			t.Errorf("visible: %q", got)
		}
	}
}

func TestCapacityCountsOpenRemovedFiles(t *testing.T) {
	dir, f := withFile(t, "123456", vfs.Buffered)
	dir.SetCapacity(8)
	write(t, f, "789", 6, syscall.ENOSPC)
	expect(t, f.Allocate(9), syscall.ENOSPC)
	expect(t, dir.Remove("f"), nil)
	write(t, f, "in place", 0, nil)
	expect(t, vfs.WriteFile(dir, "g", []byte("x")), syscall.ENOSPC)
	expect(t, f.Close(), nil)
	write(t, f, "x", 0, fs.ErrClosed)
	expect(t, vfs.WriteFile(dir, "g", []byte("x")), nil)
	if used := dir.Used(); used != 1 {
		t.Errorf("Used = %d", used)
	}
}

func TestDirectNeedsAlignment(t *testing.T) {
	_, f := withFile(t, "", vfs.Direct)
	p, err := syscall.Mmap(-1, 0, 2*vfs.Align, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	expect(t, err, nil)
	defer func() { _ = syscall.Munmap(p) }()
	for _, call := range []func([]byte, int64) (int, error){f.WriteAt, f.ReadAt} {
		_, err = call(p, vfs.Align)
		expect(t, err, nil)
		_, err = call(p, 512)
		expect(t, err, syscall.EINVAL)
		_, err = call(p[:512], 0)
		expect(t, err, syscall.EINVAL)
		_, err = call(p[512:][:vfs.Align], 0)
		expect(t, err, syscall.EINVAL)
	}
}
