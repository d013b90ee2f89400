package store

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// ballastName is an empty file that sets disk space aside. Deleting it when the
// disk fills lets the writes that were already accepted commit. Being able to
// create it again is the sign that space has returned.
const ballastName = "ballast"

func (s *Store) runHealing() {
	for s.pause(2*s.limits.Tick, nil) {
		// The space must go to the commits that are outstanding first.
		if s.health.full() && (!s.journaled || s.Latest() <= s.Durable()) {
			s.layBallast()
		}
	}
}

// layBallast sets space aside, and refuses writes unless there is some to spare beside it.
func (s *Store) layBallast() {
	page := int64(s.limits.Geometry.PageSize)
	size, spare := int64(s.limits.PartFrame), 2*page
	if s.journaled {
		// Two commits may be outstanding, each a frame a worker over its size,
		// and a write each to the log and to a part under way.
		size += 2*(s.limits.CommitSize+int64(len(s.workers)*s.limits.JournalFrame)) + page
	}
	s.health.ballast.Lock()
	err := s.createBallast(size, spare)
	if !isFull(err) {
		// Any other error is for the real writes to find.
		s.setHealth(space, nil)
	}
	s.health.ballast.Unlock()
	if isFull(err) {
		s.report(space, fmt.Errorf("%d bytes must be free: %w", size+spare, err))
	}
}

func (s *Store) createBallast(size, spare int64) error {
	file, err := s.config.Dir.Create(ballastName, vfs.Buffered)
	if err != nil {
		return err
	}
	if err = file.Allocate(size + spare); err == nil {
		err = file.Truncate(size)
	}
	return errors.Join(err, file.Close())
}

func (s *Store) spendBallast() {
	s.health.ballast.Lock()
	defer s.health.ballast.Unlock()
	if err := vfs.RemoveIfThere(s.config.Dir, ballastName); err != nil && s.config.Warn != nil {
		s.config.Warn(err)
	}
}

// bulkDir returns the directory as the log and the parts see it: it stays full
// when the ballast goes, since that space is the journal's.
func (s *Store) bulkDir() vfs.Dir {
	if !s.journaled {
		return s.config.Dir
	}
	return yieldingDir{s.config.Dir, &s.health}
}

type yieldingDir struct {
	vfs.Dir
	health *health
}

func (d yieldingDir) Create(name string, mode vfs.Mode) (vfs.File, error) {
	file, err := d.Dir.Create(name, mode)
	return &yieldingFile{file, d.health, d.Path(name)}, err
}

func (d yieldingDir) Open(name string, mode vfs.Mode) (vfs.File, error) {
	file, err := d.Dir.Open(name, mode)
	return &yieldingFile{file, d.health, d.Path(name)}, err
}

type yieldingFile struct {
	vfs.File
	health *health
	path   string
}

func (f *yieldingFile) WriteAt(p []byte, offset int64) (int, error) {
	if f.health.full() {
		return 0, &fs.PathError{Op: "write", Path: f.path, Err: syscall.ENOSPC}
	}
	return f.File.WriteAt(p, offset)
}
