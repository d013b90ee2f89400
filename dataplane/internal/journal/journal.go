package journal

import (
	"errors"
	"io/fs"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Series names the journal's files by their first commits.
const Series frame.Series = "journal"

// headName is a file that holds the number of a commit that was synced. A bad
// commit up to that number is damage; one above it is a torn tail. It is written
// after each commit but not synced: lagging is harmless, and it can't lead.
const headName = "journal.head"

// Journal is the journal's files. One goroutine appends, and one other may trim meanwhile.
type Journal struct {
	dir      vfs.Dir
	pool     *mem.Pool
	fileSize int64
	head     vfs.File
	last     op.Commit // as Open found it

	tail   vfs.File // nil until the first append, and after a file has filled
	offset int64

	mu    sync.Mutex
	files []file
}

type file struct {
	first, last op.Commit // last is first-1 while the file is empty
	size        int64
}

// Create prepares an empty journal in a directory that has no store yet.
func Create(dir vfs.Dir) error { return vfs.WriteFile(dir, headName, encodeHead(0)) }

// Remove deletes a journal's files, if there are any.
func Remove(dir vfs.Dir) error {
	numbers, err := Series.List(dir)
	for _, number := range numbers {
		err = errors.Join(err, dir.Remove(Series.Name(number)))
	}
	return errors.Join(err, vfs.RemoveIfThere(dir, headName))
}

func encodeHead(c op.Commit) []byte {
	return frame.Seal(make([]byte, frame.HeaderSize), frame.Header{Kind: frame.JournalHead, Number: uint64(c)})
}

func readHead(dir vfs.Dir) (op.Commit, error) {
	b, err := vfs.ReadFile(dir, headName)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, frame.Damaged(dir.Path(headName), "it is missing")
	} else if err != nil {
		return 0, err
	}
	h, _, err := frame.OpenAs(dir.Path(headName), b, frame.JournalHead)
	return op.Commit(h.Number), err
}

// Append makes a commit durable: the workers' frames, then its closing record.
// After an error other than vfs.ErrSync, it may be called again with the same commit.
func (j *Journal) Append(c op.Commit, frames [][]byte, closing []byte) error {
	if j.tail == nil {
		if err := j.startFile(c); err != nil {
			return err
		}
	}
	sealed := seal(c, frames, closing, j.pool)
	defer j.pool.Put(sealed[len(frames)])
	offset := j.offset
	for _, b := range sealed {
		if _, err := j.tail.WriteAt(b, offset); err != nil {
			return err
		}
		offset += int64(len(b))
		failpoint.Hit("journal-written")
	}
	if err := j.tail.Sync(); err != nil {
		return err
	}
	failpoint.Hit("journal-synced")
	if _, err := j.head.WriteAt(encodeHead(c), 0); err != nil {
		return err
	}
	j.mu.Lock()
	j.files[len(j.files)-1].last, j.files[len(j.files)-1].size = c, offset
	j.mu.Unlock()
	if j.offset = offset; offset >= j.fileSize {
		j.closeTail()
	}
	return nil
}

func (j *Journal) startFile(first op.Commit) error {
	f, err := j.dir.Create(Series.Name(uint64(first)), vfs.Direct)
	if err != nil {
		return err
	}
	if err := j.dir.Sync(); err != nil {
		return errors.Join(err, f.Close())
	}
	j.tail, j.offset = f, 0
	j.mu.Lock()
	defer j.mu.Unlock()
	j.files = append(j.files, file{first: first, last: first - 1})
	return nil
}

// closeTail has nothing to report: all that counts in the file is synced.
func (j *Journal) closeTail() {
	if j.tail != nil {
		_ = j.tail.Close()
		j.tail = nil
	}
}

// Trim deletes the files that hold only commits below needed. It leaves the
// last file if that may still be appended to.
func (j *Journal) Trim(needed op.Commit, appending bool) error {
	for {
		j.mu.Lock()
		if len(j.files) == 0 || j.files[0].last >= needed || appending && len(j.files) == 1 {
			j.mu.Unlock()
			return nil
		}
		oldest := j.files[0]
		j.mu.Unlock()
		if err := vfs.RemoveIfThere(j.dir, Series.Name(uint64(oldest.first))); err != nil {
			return err
		}
		j.mu.Lock()
		j.files = j.files[1:]
		j.mu.Unlock()
		failpoint.Hit("journal-trimmed")
	}
}

// Size returns the bytes in the journal's files.
func (j *Journal) Size() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	var size int64
	for _, f := range j.files {
		size += f.size
	}
	return size
}

// Close syncs the head, so that any later damage is known as such.
func (j *Journal) Close() error {
	j.closeTail()
	return errors.Join(j.head.Sync(), j.head.Close())
}
