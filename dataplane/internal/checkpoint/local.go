package checkpoint

import (
	"errors"
	"io/fs"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// The names of a Local shelf's files.
const (
	ManifestName              = "manifest"
	Series       frame.Series = "checkpoint"
)

// syncEvery keeps a part from filling the disk's cache: a commit's sync would
// have to wait for all of that.
const syncEvery = 8 << 20

// Local is a shelf in a directory.
type Local struct {
	// PartDir is Dir as parts are written to it.
	Dir, PartDir vfs.Dir
	Pool         *mem.Pool
}

// ReadManifest implements Shelf.
func (l Local) ReadManifest() (*Manifest, error) {
	b, err := vfs.ReadFile(l.Dir, ManifestName)
	if err != nil {
		return nil, err
	}
	return decodeManifest(l.Dir.Path(ManifestName), b)
}

// WriteManifest implements Shelf.
func (l Local) WriteManifest(m *Manifest) error {
	b, err := m.encode()
	if err != nil {
		return err
	}
	return vfs.WriteFile(l.Dir, ManifestName, b)
}

// CreatePart implements Shelf.
func (l Local) CreatePart(number uint64) (PartWriter, error) {
	file, err := l.PartDir.Create(Series.Name(number), vfs.Direct)
	return &partFile{shelf: l, file: file, number: number}, err
}

type partFile struct {
	shelf        Local
	file         vfs.File
	number       uint64
	frames       int
	size, synced int64
}

func (w *partFile) Write(b []byte) error {
	b = sealItems(b, w.number, w.frames)
	_, err := w.file.WriteAt(b, w.size)
	w.size, w.frames = w.size+int64(len(b)), w.frames+1
	w.shelf.Pool.Put(b)
	failpoint.Hit("checkpoint-written")
	if err == nil && w.size-w.synced >= syncEvery {
		w.synced, err = w.size, w.file.Sync()
	}
	return err
}

func (w *partFile) Size() int64 { return w.size }

func (w *partFile) Finish(err error) error {
	if err == nil {
		err = w.file.Sync()
	}
	if err = errors.Join(err, w.file.Close()); err == nil {
		err = w.shelf.Dir.Sync()
	}
	failpoint.Hit("checkpoint-synced")
	return err
}

// ReadPart implements Shelf.
func (l Local) ReadPart(p Part, visit func(items []byte) error) (err error) {
	if p.File == 0 {
		return nil
	}
	path := l.Path(p)
	file, err := l.Dir.Open(Series.Name(p.File), vfs.Direct)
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
	return p.readItems(frame.Reader{File: file, Path: path, Pool: l.Pool, Size: p.Size}, visit)
}

// Path implements Shelf.
func (l Local) Path(p Part) string { return l.Dir.Path(Series.Name(p.File)) }

// RemoveOthers implements Shelf.
func (l Local) RemoveOthers(parts Parts) error {
	numbers, err := Series.List(l.Dir)
	for _, number := range numbers {
		if !slices.ContainsFunc(parts, func(p Part) bool { return p.File == number }) {
			err = errors.Join(err, l.Dir.Remove(Series.Name(number)))
		}
	}
	return err
}
