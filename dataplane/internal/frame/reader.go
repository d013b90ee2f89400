package frame

import (
	"errors"
	"fmt"
	"io"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// maxSize keeps a damaged header from claiming much memory.
const maxSize = 256 << 20

// Frame is an aligned frame that was read into a pooled buffer.
type Frame struct {
	Header
	Body []byte
	// Buffer goes back to the pool when Body is no longer needed.
	Buffer []byte
}

// Reader reads the aligned frames of a Direct file in order.
type Reader struct {
	File io.ReaderAt
	Path string
	Pool *mem.Pool
	// Offset is where the next frame starts, and Size where the file ends.
	Offset, Size int64
}

// Next returns the next frame. Its error is or wraps io.EOF only at Size, so that
// no failed read passes for the end.
func (r *Reader) Next() (Frame, error) {
	if r.Offset == r.Size {
		return Frame{}, io.EOF
	}
	if r.Size-r.Offset < vfs.Align {
		return Frame{}, Damaged(r.Path, "it is cut short at byte %d", r.Size)
	}
	first := r.Pool.Get(vfs.Align)
	if err := r.read(first, r.Offset); err != nil {
		r.Pool.Put(first)
		return Frame{}, err
	}
	size := SizeOf(first)
	if size == 0 || size%vfs.Align != 0 || size > maxSize || int64(size) > r.Size-r.Offset {
		r.Pool.Put(first)
		return Frame{}, Damaged(r.Path, "the frame at byte %d is cut short or has no header", r.Offset)
	}
	f := Frame{Buffer: r.Pool.Grow(first, size-vfs.Align)[:size]}
	var err error
	if size > vfs.Align {
		err = r.read(f.Buffer[vfs.Align:], r.Offset+vfs.Align)
	}
	if err == nil {
		f.Header, f.Body, err = Open(r.Path, f.Buffer)
	}
	if err != nil {
		r.Pool.Put(f.Buffer)
		return Frame{}, err
	}
	r.Offset += int64(size)
	return f, nil
}

func (r *Reader) read(b []byte, offset int64) error {
	switch n, err := r.File.ReadAt(b, offset); {
	case !errors.Is(err, io.EOF):
		return err
	case n < len(b):
		return fmt.Errorf("read %s at byte %d: %w", r.Path, offset+int64(n), io.ErrUnexpectedEOF)
	}
	return nil
}
