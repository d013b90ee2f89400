// Package mem owns a data node's memory outside the Go heap: the regions that
// hold the log and the index, I/O buffers, and the budget that they share.
package mem

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// HugePage is the size and alignment at which the kernel can map memory with
// one TLB entry.
const HugePage = 2 << 20

// Region is a range of address space. It reads as zeros, and becomes resident
// only where it is written.
type Region struct {
	mapping []byte
	bytes   []byte
}

// Reserve maps a region that will be used and released in steps of unit bytes.
func Reserve(size, unit int) (*Region, error) {
	mapping, err := mapZeros(size + HugePage)
	if err != nil {
		return nil, fmt.Errorf("reserve %d bytes of address space: %w", size, err)
	}
	skip := int(-uintptr(unsafe.Pointer(&mapping[0])) % HugePage)
	r := &Region{mapping: mapping, bytes: mapping[skip:][:size:size]}
	adviseHuge(r.bytes, unit%HugePage == 0)
	return r, nil
}

// Bytes returns the whole region.
func (r *Region) Bytes() []byte { return r.bytes }

// Release zeroes a part of the region and gives its memory back to the system.
func (r *Region) Release(offset, size int) {
	part := r.bytes[offset:][:size]
	if page := unix.Getpagesize(); offset%page != 0 || size%page != 0 || discard(part) != nil {
		clear(part)
	}
}

// Close unmaps the region. Nothing may touch it afterwards.
func (r *Region) Close() { unmap(r.mapping) }

func mapZeros(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE|unix.MAP_NORESERVE)
}

func unmap(mapping []byte) {
	if err := unix.Munmap(mapping); err != nil {
		panic(fmt.Sprintf("mem: unmap: %v", err))
	}
}
