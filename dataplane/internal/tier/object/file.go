package object

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"syscall"
)

const (
	// minDirectBytes is the least that is worth a direct write of its own.
	// Anything shorter is cheaper to copy than to wait for.
	minDirectBytes = 128 << 10
	// maxWriteBytes bounds how long a write goes without looking at its context.
	maxWriteBytes = 16 << 20
)

// file does aligned I/O around the page cache, where the file system allows it.
type file struct {
	*os.File
	direct bool
}

// fallBack turns direct I/O off if err is the file system's refusal of it.
// Some accept the flag, and refuse only the transfer.
func (f *file) fallBack(err error) bool {
	if !f.direct || !errors.Is(err, syscall.EINVAL) {
		return false
	}
	f.direct = false
	return setDirect(f.File, false)
}

func (f *file) write(ctx context.Context, p []byte) error {
	for len(p) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := f.Write(p[:min(len(p), maxWriteBytes)])
		if err != nil && !f.fallBack(err) {
			return err
		}
		p = p[n:]
	}
	return nil
}

// writeBody fills an empty file. Long aligned pieces go to the disk from where
// they lie, and the rest is gathered in an aligned buffer.
func writeBody(ctx context.Context, to *os.File, b body) error {
	f := file{File: to, direct: b.size >= minDirectBytes && setDirect(to, true)}
	pool := poolFor(b.size)
	buffer := pool.get()
	defer pool.put(buffer)
	gathered := (*buffer)[:0]
	flush := func() error {
		p := gathered
		gathered = gathered[:0]
		return f.write(ctx, p)
	}
	err := b.each(func(piece []byte) error {
		if len(piece) >= minDirectBytes && startsAligned(piece) && len(gathered)%align == 0 {
			whole := len(piece) &^ (align - 1)
			if err := flush(); err != nil {
				return err
			}
			if err := f.write(ctx, piece[:whole]); err != nil {
				return err
			}
			piece = piece[whole:]
		}
		for len(piece) > 0 {
			n := min(len(piece), pool.size-len(gathered))
			gathered, piece = append(gathered, piece[:n]...), piece[n:]
			if len(gathered) == pool.size {
				if err := flush(); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !f.direct || len(gathered)%align == 0 {
		return flush()
	}
	padded := gathered[:roundUp(int64(len(gathered)))]
	clear(padded[len(gathered):])
	if err := f.write(ctx, padded); err != nil {
		return err
	}
	return f.Truncate(b.size)
}

// read fills p, unless the file ends first.
func (f *file) read(p []byte, offset int64) (int, error) {
	done := 0
	for done < len(p) {
		n, err := syscall.Pread(int(f.Fd()), p[done:], offset+int64(done))
		if errors.Is(err, syscall.EINTR) || f.fallBack(err) {
			continue
		}
		if err != nil {
			return done, &fs.PathError{Op: "read", Path: f.Name(), Err: err}
		}
		done += n
		// Only the end of the file cuts a direct read off inside a block.
		if n == 0 || f.direct && n%align != 0 {
			break
		}
	}
	return done, nil
}

// readRange reads any range, through an aligned buffer where it has to.
func readRange(from *os.File, offset int64, into []byte) (int, error) {
	f := file{File: from, direct: setDirect(from, true)}
	if !f.direct {
		return f.read(into, offset)
	}
	done := 0
	if offset%align == 0 && startsAligned(into) {
		whole := len(into) &^ (align - 1)
		n, err := f.read(into[:whole], offset)
		if err != nil || n < whole || n == len(into) {
			return n, err
		}
		done = n
	}
	pool := poolFor(int64(len(into) - done + align))
	buffer := pool.get()
	defer pool.put(buffer)
	for done < len(into) {
		at := offset + int64(done)
		skip := int(at % align)
		blocks := (*buffer)[:min(int64(pool.size), roundUp(int64(skip+len(into)-done)))]
		n, err := f.read(blocks, at-int64(skip))
		done += copy(into[done:], blocks[min(skip, n):n])
		if err != nil || n < len(blocks) {
			return done, err
		}
	}
	return done, nil
}
