package object

import (
	"os"

	"golang.org/x/sys/unix"
)

// setDirect turns the page cache off or on for a file, and reports success.
func setDirect(f *os.File, on bool) bool {
	flag := 0
	if on {
		flag = 1
	}
	_, err := unix.FcntlInt(f.Fd(), unix.F_NOCACHE, flag)
	return err == nil
}
