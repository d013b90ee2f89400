package node

import "golang.org/x/sys/unix"

// memoryLimit returns the machine's memory, in bytes.
func memoryLimit() (int64, error) {
	bytes, err := unix.SysctlUint64("hw.memsize")
	return int64(bytes), err
}
