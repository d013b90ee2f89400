// Package memfs is a vfs.Dir in memory, for tests. It knows what has been
// synced, so it can show what a power loss would leave, and it can fail any call.
package memfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// FS is one directory. It is safe for concurrent use.
type FS struct {
	hook atomic.Pointer[func(Call) error]

	mu       sync.Mutex // also guards every inode and handle
	visible  directory
	durable  directory
	unsynced []move
	handles  map[*inode]int // how many are open
	capacity int64
}

var _ vfs.Dir = (*FS)(nil)

// New returns an empty directory of unlimited capacity.
func New() *FS {
	return &FS{visible: directory{}, durable: directory{}, handles: map[*inode]int{}}
}

// Path implements vfs.Dir.
func (f *FS) Path(name string) string { return "memfs/" + name }

// Create implements vfs.Dir.
func (f *FS) Create(name string, mode vfs.Mode) (vfs.File, error) {
	if err := f.before(Create, name); err != nil {
		return nil, err
	}
	if name == "" {
		return nil, f.pathError(Create, name, syscall.EISDIR)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.visible[name]; n != nil {
		n.setSize(resized, 0)
	} else {
		f.move(move{file: new(inode), to: name})
	}
	return f.open(name, mode), nil
}

// Open implements vfs.Dir.
func (f *FS) Open(name string, mode vfs.Mode) (file vfs.File, err error) {
	err = f.withFile(Open, name, func(*inode) { file = f.open(name, mode) })
	return file, err
}

// Rename implements vfs.Dir.
func (f *FS) Rename(from, to string) error {
	if to == "" {
		return f.pathError(Rename, from, syscall.EISDIR)
	}
	return f.withFile(Rename, from, func(n *inode) { f.move(move{n, to, f.visible[to]}) })
}

// Remove implements vfs.Dir.
func (f *FS) Remove(name string) error {
	return f.withFile(Remove, name, func(n *inode) { f.move(move{file: n}) })
}

// List implements vfs.Dir.
func (f *FS) List() ([]string, error) {
	if err := f.before(List, ""); err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Keys(f.visible)), nil
}

// Sync implements vfs.Dir.
func (f *FS) Sync() error {
	if err := f.before(SyncDir, ""); err != nil {
		return syncError(err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.durable, f.unsynced = maps.Clone(f.visible), nil
	return nil
}

// SetCapacity makes growth fail with ENOSPC where Used would pass bytes.
// Zero or less lifts the limit.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

// Used returns the total size of all files, with those removed but still open.
func (f *FS) Used() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.used()
}

// Bytes returns a copy of a file's visible contents, or nil if there is no such
// file. It bypasses the hook.
func (f *FS) Bytes(name string) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.visible[name]
	if n == nil {
		return nil
	}
	data := make([]byte, n.visible.size)
	n.visible.read(data, 0)
	return data
}

// Put creates a file or replaces its contents, under open handles too. Name and
// contents are durable at once. It bypasses the hook and the capacity.
func (f *FS) Put(name string, data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.visible[name]
	if n == nil {
		n = new(inode)
		f.visible[name] = n
	}
	*n = inode{}
	n.write(data, 0)
	n.sync()
	f.durable.apply(move{n, name, f.durable[name]})
	f.unsynced = slices.DeleteFunc(f.unsynced, func(m move) bool { return m.file == n })
}

// withFile runs the hook and then, under the lock, do on an existing file.
func (f *FS) withFile(kind Kind, name string, do func(*inode)) error {
	if err := f.before(kind, name); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	n := f.visible[name]
	if n == nil {
		return f.pathError(kind, name, syscall.ENOENT)
	}
	do(n)
	return nil
}

func (f *FS) open(name string, mode vfs.Mode) *handle {
	n := f.visible[name]
	f.handles[n]++
	return &handle{fs: f, file: n, name: name, mode: mode}
}

func (f *FS) move(m move) {
	f.visible.apply(m)
	f.unsynced = append(f.unsynced, m)
}

func (f *FS) used() (bytes int64) {
	for n := range f.handles {
		bytes += n.visible.size
	}
	for _, n := range f.visible {
		if f.handles[n] == 0 {
			bytes += n.visible.size
		}
	}
	return bytes
}

// fit returns size, or less if the capacity does not let n grow that far.
func (f *FS) fit(n *inode, size int64) int64 {
	if f.capacity <= 0 || size <= n.visible.size {
		return size
	}
	return min(size, n.visible.size+max(0, f.capacity-f.used()))
}

func (f *FS) pathError(kind Kind, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: kind.String(), Path: f.Path(name), Err: err}
}

// syncError returns what a sync that did not happen reports.
func syncError(cause error) error {
	if errors.Is(cause, ErrSkip) {
		return nil
	}
	return fmt.Errorf("%w: %w", vfs.ErrSync, cause)
}
