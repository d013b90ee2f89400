// Package vfs is the one door between a data node and its files, so that tests
// can fail any call and lose whatever was not synced.
package vfs

import (
	"errors"
	"io"
)

// Align is the unit of direct I/O.
const Align = 4096

// ErrSync is wrapped by every failed Sync, of a file or a directory. Retrying
// proves nothing: the system may have dropped the unsynced data, and then
// reports success for the next Sync.
var ErrSync = errors.New("sync failed")

// Mode says how a file is accessed.
type Mode uint8

const (
	// Buffered goes through the page cache.
	Buffered Mode = iota
	// Direct goes around the page cache where the file system allows it.
	// Offsets, lengths and buffer addresses must be multiples of Align.
	Direct
)

// Dir is one flat directory. Creating, renaming and removing survive a power
// loss only after Sync. Errors name the file's path, and wrap fs.ErrNotExist
// and syscall.ENOSPC where those apply. Dirs and Files are safe for concurrent use.
type Dir interface {
	// Create makes an empty file, or empties an existing one, and opens it.
	Create(name string, mode Mode) (File, error)
	// Open opens an existing file for reading and writing.
	Open(name string, mode Mode) (File, error)
	Rename(from, to string) error
	Remove(name string) error
	// List returns the names of all files, sorted.
	List() ([]string, error)
	Sync() error
	// Path returns what to call a file in a message.
	Path(name string) string
}

// File is an open file. Its contents and size survive a power loss only after Sync.
type File interface {
	// ReadAt on a Direct file blocks its goroutine but, where the system allows
	// it, no thread; concurrent reads reach the disk in batches.
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	// Allocate grows the file to size and sets the disk space aside.
	Allocate(size int64) error
	Sync() error
}
