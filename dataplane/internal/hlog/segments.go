package hlog

import (
	"errors"
	"io"
	"io/fs"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// Segment files are named by their first address.
const series frame.Series = "log"

// maxOpenSegments bounds the log's file descriptors.
const maxOpenSegments = 512

// segments is a log's files, or a cache's. Only the evicting goroutine writes and syncs a log's.
type segments struct {
	Geometry
	dir vfs.Dir

	mu       sync.RWMutex
	open     map[Address]*segment
	oldest   Address // the first segment that may still exist
	unsynced []*segment
	created  bool // since the last sync
}

type segment struct {
	vfs.File
	path  string
	dirty bool // written and not yet synced, so it must stay open
}

func newSegments(dir vfs.Dir, g Geometry) *segments {
	return &segments{Geometry: g, dir: dir, open: map[Address]*segment{}}
}

func openSegments(dir vfs.Dir, g Geometry, extent Extent) (*segments, error) {
	s := newSegments(dir, g)
	s.oldest = s.startOf(extent.Begin)
	numbers, err := series.List(dir)
	if err != nil {
		return nil, err
	}
	for _, number := range numbers {
		if start := Address(number); start < s.oldest || start >= extent.End {
			if err := dir.Remove(series.Name(number)); err != nil {
				return nil, err
			}
		}
	}
	for start := s.oldest; start < extent.End; start += Address(g.SegmentSize()) {
		if err := s.fit(start, min(extent.End-start, Address(g.SegmentSize()))); err != nil {
			s.close()
			return nil, err
		}
	}
	return s, nil
}

// fit checks that a segment holds its durable pages, and cuts off any others.
func (s *segments) fit(start, length Address) error {
	file, err := s.file(start)
	if err != nil {
		return err
	}
	want := s.pageBytes() * int64(length) / int64(s.PageSize)
	switch size, err := file.Size(); {
	case err != nil:
		return err
	case size < want:
		return frame.Damaged(file.path, "it has %d bytes of %d", size, want)
	case size > want:
		return file.Truncate(want)
	}
	return nil
}

func (s *segments) pageBytes() int64 { return int64(blocksPer(s.PageSize) * blockSize) }

func (s *segments) startOf(a Address) Address {
	return a - Address(a.Offset()%view.Offset(s.SegmentSize()))
}

func (s *segments) fileOffset(page Address, block int) int64 {
	return int64(page-s.startOf(page))/int64(s.PageSize)*s.pageBytes() + int64(block*blockSize)
}

func (s *segments) file(start Address) (*segment, error) {
	s.mu.RLock()
	file := s.open[start]
	s.mu.RUnlock()
	if file != nil {
		return file, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.load(start, s.dir.Open)
}

func (s *segments) load(start Address, open func(string, vfs.Mode) (vfs.File, error)) (*segment, error) {
	if file := s.open[start]; file != nil {
		return file, nil
	}
	name := series.Name(uint64(start))
	opened, err := open(name, vfs.Direct)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, frame.Damaged(s.dir.Path(name), "it is missing")
	} else if err != nil {
		return nil, err
	}
	for other, file := range s.open {
		if len(s.open) < maxOpenSegments {
			break
		}
		if !file.dirty {
			s.drop(other)
		}
	}
	s.open[start] = &segment{File: opened, path: s.dir.Path(name)}
	return s.open[start], nil
}

// drop closes a segment. It is synced or unwanted, so an error loses nothing.
func (s *segments) drop(start Address) {
	if file := s.open[start]; file != nil {
		_ = file.Close()
		delete(s.open, start)
	}
}

func (s *segments) writable(page Address) (*segment, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	start, open := s.startOf(page), s.dir.Open
	if start == page {
		open, s.created = s.dir.Create, true
	}
	file, err := s.load(start, open)
	if err == nil && !file.dirty {
		file.dirty, s.unsynced = true, append(s.unsynced, file)
	}
	return file, err
}

func (s *segments) writePage(page Address, content []byte, continues bool, staging []byte) error {
	file, err := s.writable(page)
	if err != nil {
		return err
	}
	for block := 0; block < blocksPer(len(content)); block += len(staging) / blockSize {
		if _, err := file.WriteAt(encodeBlocks(staging, page, content, block, continues), s.fileOffset(page, block)); err != nil {
			return err
		}
	}
	return nil
}

func (s *segments) sync() error {
	for _, file := range s.unsynced {
		if err := file.Sync(); err != nil {
			return err
		}
	}
	if s.created {
		if err := s.dir.Sync(); err != nil {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, file := range s.unsynced {
		file.dirty = false
	}
	s.unsynced, s.created = nil, false
	return nil
}

// readBlocks fills buffer from a page's given block on, and decodes it in place.
func (s *segments) readBlocks(page Address, block int, buffer []byte) (flags uint16, err error) {
	path, err := s.readRaw(page, block, buffer)
	if err != nil {
		return 0, err
	}
	return decodeBlocks(func() string { return path }, buffer, page+Address(block*payloadSize))
}

func (s *segments) readRaw(page Address, block int, buffer []byte) (path string, err error) {
	start := s.startOf(page)
	for {
		file, err := s.file(start)
		if err != nil {
			return "", err
		}
		switch _, err = file.ReadAt(buffer, s.fileOffset(page, block)); {
		case err == nil:
			return file.path, nil
		case errors.Is(err, io.EOF):
			return "", frame.Damaged(file.path, "it is cut short")
		}
		s.mu.RLock()
		stillOpen := s.open[start] == file
		s.mu.RUnlock()
		if stillOpen {
			return "", err
		}
	}
}

func (s *segments) removeBelow(begin Address) error {
	for ; s.oldest < s.startOf(begin); s.oldest += Address(s.SegmentSize()) {
		if err := s.remove(s.oldest); err != nil {
			return err
		}
		failpoint.Hit("segment-removed")
	}
	return nil
}

func (s *segments) remove(start Address) error {
	// Remove first: a reader could otherwise open the file again, and keep its space.
	if err := vfs.RemoveIfThere(s.dir, series.Name(uint64(start))); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop(start)
	return nil
}

func (s *segments) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for start := range s.open {
		s.drop(start)
	}
}
