package vfs

import (
	"errors"

	"golang.org/x/sys/unix"
)

func bypassCache(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_NOCACHE, 1)
	return err
}

// syncData also empties the drive's cache, which fsync does not do here.
func syncData(fd int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_FULLFSYNC, 0)
	if err == unix.ENOTSUP { // network file systems
		return unix.Fsync(fd)
	}
	return err
}

func allocate(int, int64) error { return errors.ErrUnsupported }

func readDirect(fd int, p []byte, offset int64) (int, error) { return unix.Pread(fd, p, offset) }
