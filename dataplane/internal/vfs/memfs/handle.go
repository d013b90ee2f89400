package memfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"
	"unsafe"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// handle is an open file.
type handle struct {
	fs     *FS
	file   *inode
	name   string
	mode   vfs.Mode
	closed bool
}

func (h *handle) ReadAt(p []byte, offset int64) (int, error) {
	if err := h.fs.before(Read, h.name); err != nil {
		return 0, err
	}
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if err := h.check(Read, p, offset); err != nil {
		return 0, err
	}
	if n := h.file.visible.read(p, offset); n < len(p) {
		return n, io.EOF
	}
	return len(p), nil
}

func (h *handle) WriteAt(p []byte, offset int64) (int, error) {
	failure := h.fs.before(Write, h.name)
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if err := h.check(Write, p, offset); err != nil {
		return 0, err
	}
	n := int(max(0, h.fs.fit(h.file, offset+int64(len(p)))-offset))
	if failure != nil {
		n = min(n, len(p)/2) &^ (sectorBytes - 1)
	} else if n < len(p) {
		failure = h.fs.pathError(Write, h.name, syscall.ENOSPC)
	}
	if h.mode == vfs.Direct {
		n &^= vfs.Align - 1
	}
	h.file.write(p[:n], offset)
	return n, failure
}

func (h *handle) Truncate(size int64) error { return h.setSize(Truncate, resized, size) }

func (h *handle) Allocate(size int64) error { return h.setSize(Allocate, grown, size) }

func (h *handle) setSize(kind Kind, how changeKind, size int64) error {
	if err := h.fs.before(kind, h.name); err != nil {
		return err
	}
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if err := h.check(kind, nil, size); err != nil {
		return err
	}
	if h.fs.fit(h.file, size) < size {
		return h.fs.pathError(kind, h.name, syscall.ENOSPC)
	}
	h.file.setSize(how, size)
	return nil
}

func (h *handle) Sync() error {
	failure := h.fs.before(Sync, h.name)
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if err := h.check(Sync, nil, 0); err != nil {
		return syncError(err)
	}
	if failure == nil {
		h.file.sync()
		return nil
	}
	if !errors.Is(failure, ErrSkip) {
		h.file.failSync()
	}
	return syncError(failure)
}

func (h *handle) Size() (int64, error) {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if h.closed {
		return 0, &fs.PathError{Op: "stat", Path: h.fs.Path(h.name), Err: fs.ErrClosed}
	}
	return h.file.visible.size, nil
}

func (h *handle) Close() error {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()
	if h.closed {
		return &fs.PathError{Op: "close", Path: h.fs.Path(h.name), Err: fs.ErrClosed}
	}
	h.closed = true
	if h.fs.handles[h.file]--; h.fs.handles[h.file] == 0 {
		delete(h.fs.handles, h.file)
	}
	return nil
}

// check refuses what a real file would.
func (h *handle) check(kind Kind, p []byte, offset int64) error {
	var err error
	switch within := uintptr(unsafe.Pointer(unsafe.SliceData(p))) % vfs.Align; {
	case h.closed:
		err = fs.ErrClosed
	case offset < 0:
		err = syscall.EINVAL
	case h.mode == vfs.Direct && len(p) > 0 && (offset%vfs.Align != 0 || len(p)%vfs.Align != 0 || within != 0):
		err = fmt.Errorf("misaligned direct I/O (offset %d, length %d, buffer %d bytes into a block): %w",
			offset, len(p), within, syscall.EINVAL)
	}
	return h.fs.pathError(kind, h.name, err)
}
