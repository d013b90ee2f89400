package object

import (
	"os"

	"golang.org/x/sys/unix"
)

// setDirect turns the page cache off or on for a file, and reports success.
func setDirect(f *os.File, on bool) bool {
	flags := 0
	if on {
		flags = unix.O_DIRECT
	}
	_, err := unix.FcntlInt(f.Fd(), unix.F_SETFL, flags)
	return err == nil
}
