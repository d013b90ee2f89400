package mem

import "golang.org/x/sys/unix"

// adviseHuge is a wish: a kernel without huge pages is slower, but correct.
func adviseHuge(b []byte, huge bool) {
	advice := unix.MADV_NOHUGEPAGE
	if huge {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(b, advice)
}

func discard(b []byte) error { return unix.Madvise(b, unix.MADV_DONTNEED) }
