package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// osFile is a real file.
type osFile struct {
	file   *os.File
	direct bool // asked for, and granted by the file system

	// Whoever hands fd to the kernel holds mu for reading until the kernel is
	// done with it. So Close waits, and no call meets a reused descriptor.
	mu sync.RWMutex
	fd int // negative once closed
}

func openFile(path string, flags int, mode Mode) (File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|flags, filePermissions)
	if err != nil {
		return nil, err
	}
	f := &osFile{file: file, fd: int(file.Fd())}
	f.direct = mode == Direct && bypassCache(f.fd) == nil
	return f, nil
}

func (f *osFile) ReadAt(p []byte, offset int64) (int, error) {
	if !f.direct {
		return f.file.ReadAt(p, offset)
	}
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.fd < 0 {
		return 0, f.pathError("read", fs.ErrClosed)
	}
	done := 0
	for done < len(p) {
		n, err := readDirect(f.fd, p[done:], offset+int64(done))
		if errors.Is(err, syscall.EINTR) {
			continue
		}
		if err != nil {
			return done, f.pathError("read", err)
		}
		done += n
		// Only the end of the file cuts a block short, and reading on from
		// there would be misaligned.
		if done < len(p) && (n == 0 || n%Align != 0) {
			return done, io.EOF
		}
	}
	return done, nil
}

// WriteAt relies on os.File to finish a short write or return its cause.
func (f *osFile) WriteAt(p []byte, offset int64) (int, error) { return f.file.WriteAt(p, offset) }

func (f *osFile) Size() (int64, error) {
	info, err := f.file.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *osFile) Truncate(size int64) error { return f.file.Truncate(size) }

func (f *osFile) Allocate(size int64) error {
	if size == 0 {
		return nil
	}
	err := f.control("allocate", func(fd int) error { return allocate(fd, size) })
	if errors.Is(err, errors.ErrUnsupported) {
		return f.growWithZeros(size)
	}
	return err
}

// growWithZeros stands in for fallocate. Unlike it, it must not overlap with
// writes past the end of the file.
func (f *osFile) growWithZeros(size int64) error {
	offset, err := f.Size()
	if err != nil || offset >= size {
		return err
	}
	end := size
	if f.direct {
		offset, end = (offset+Align-1)&^(Align-1), size&^(Align-1)
	}
	zeros := alignedBuffer(256 << 10)
	for offset < end {
		n, err := f.WriteAt(zeros[:min(int64(len(zeros)), end-offset)], offset)
		if err != nil {
			return err
		}
		offset += int64(n)
	}
	return f.Truncate(size)
}

func (f *osFile) Sync() error {
	if err := f.control("sync", syncData); err != nil {
		return fmt.Errorf("%w: %w", ErrSync, err)
	}
	return nil
}

func (f *osFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fd = -1
	return f.file.Close()
}

// control makes a system call on the descriptor, again if it is interrupted.
func (f *osFile) control(op string, call func(fd int) error) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.fd < 0 {
		return f.pathError(op, fs.ErrClosed)
	}
	for {
		if err := call(f.fd); !errors.Is(err, syscall.EINTR) {
			return f.pathError(op, err)
		}
	}
}

func (f *osFile) pathError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: f.file.Name(), Err: err}
}

// alignedBuffer returns zeros at an address that suits direct I/O.
func alignedBuffer(size int) []byte {
	b := make([]byte, size+Align)
	skip := -uintptr(unsafe.Pointer(&b[0])) % Align
	return b[skip:][:size]
}
