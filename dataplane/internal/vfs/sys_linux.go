package vfs

import (
	"errors"

	"golang.org/x/sys/unix"
)

// maxQueuedReadBytes keeps bulk reads out of the queue: they gain nothing from
// batching, and would hold up the small reads submitted with them.
const maxQueuedReadBytes = 256 << 10

func bypassCache(fd int) error {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags|unix.O_DIRECT)
	}
	return err
}

func syncData(fd int) error { return unix.Fdatasync(fd) }

func allocate(fd int, size int64) error { return unix.Fallocate(fd, 0, 0, size) }

func readDirect(fd int, p []byte, offset int64) (int, error) {
	if len(p) <= maxQueuedReadBytes {
		if q := sharedQueue(); q != nil {
			if n, err := q.read(fd, p, offset); !errors.Is(err, errNotSubmitted) {
				return n, err
			}
		}
	}
	return unix.Pread(fd, p, offset)
}
