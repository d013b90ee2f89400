//go:build !linux

package mem

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

func adviseHuge([]byte, bool) {}

// discard maps fresh pages over b, since only Linux zeroes pages on madvise.
func discard(b []byte) error {
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&b[0]), uintptr(len(b)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE|unix.MAP_FIXED)
	return err
}
