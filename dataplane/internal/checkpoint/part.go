package checkpoint

import (
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Series names the parts' files.
const Series frame.Series = "checkpoint"

// syncEvery keeps a part from filling the disk's cache: a commit's sync would
// have to wait for all of that.
const syncEvery = 8 << 20

// Writer writes one part's file, a frame of items at a time.
type Writer struct {
	// Size is the bytes written so far.
	Size int64

	dir    vfs.Dir
	file   vfs.File
	number uint64
	frames uint32
	synced int64
}

// Create starts the file of a part.
func Create(dir vfs.Dir, number uint64) (*Writer, error) {
	file, err := dir.Create(Series.Name(number), vfs.Direct)
	return &Writer{dir: dir, file: file, number: number}, err
}

// Write adds a pooled buffer that holds items after frame.HeaderSize bytes.
func (w *Writer) Write(b []byte) error {
	b = frame.SealAligned(b, frame.Header{Kind: frame.CheckpointItems, Number: w.number, Index: w.frames})
	_, err := w.file.WriteAt(b, w.Size)
	w.Size, w.frames = w.Size+int64(len(b)), w.frames+1
	failpoint.Hit("checkpoint-written")
	if err == nil && w.Size-w.synced >= syncEvery {
		w.synced, err = w.Size, w.file.Sync()
	}
	return err
}

// Finish closes the file. Unless writing failed, it makes it durable first.
func (w *Writer) Finish(err error) error {
	if err == nil {
		err = w.file.Sync()
	}
	if err = errors.Join(err, w.file.Close()); err == nil {
		err = w.dir.Sync()
	}
	failpoint.Hit("checkpoint-synced")
	return err
}

// Read passes the items of a part's file to visit, a frame at a time.
func (p Part) Read(dir vfs.Dir, pool *mem.Pool, visit func(items []byte) error) (err error) {
	if p.File == 0 {
		return nil
	}
	path := p.Path(dir)
	file, err := dir.Open(Series.Name(p.File), vfs.Direct)
	if errors.Is(err, fs.ErrNotExist) {
		return frame.Damaged(path, "it is missing")
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if size, err := file.Size(); err != nil {
		return err
	} else if size != p.Size {
		return frame.Damaged(path, "it has %d bytes instead of %d", size, p.Size)
	}
	frames := frame.Reader{File: file, Path: path, Pool: pool, Size: p.Size}
	for index := uint32(0); err == nil; index++ {
		var f frame.Frame
		if f, err = frames.Next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if f.Header == (frame.Header{Kind: frame.CheckpointItems, Number: p.File, Index: index}) {
			err = visit(f.Body)
		} else {
			err = frame.Damaged(path, "it holds a frame from elsewhere")
		}
		pool.Put(f.Buffer)
	}
	return err
}

// Path returns what to call the part's file in a message.
func (p Part) Path(dir vfs.Dir) string { return dir.Path(Series.Name(p.File)) }

// RemoveOthers deletes the files that none of the parts uses.
func (parts Parts) RemoveOthers(dir vfs.Dir) error {
	numbers, err := Series.List(dir)
	for _, number := range numbers {
		if !slices.ContainsFunc(parts, func(p Part) bool { return p.File == number }) {
			err = errors.Join(err, dir.Remove(Series.Name(number)))
		}
	}
	return err
}
