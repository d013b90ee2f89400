// Package object is the shared tier's storage: named, immutable objects in a
// directory that all nodes mount, in an S3 bucket or, for tests, in memory.
//
// A name is a path: UTF-8 without control characters, in parts that '/' divides
// and that are neither empty, "." nor "..". No name may be a directory of
// another, as "a" is of "a/b", since file systems cannot hold both.
package object

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"unicode"
)

var (
	// ErrExists says that Create found other bytes under the name.
	ErrExists = errors.New("object already exists")
	// ErrNotFound says that the store was reached, and holds no such object.
	ErrNotFound = errors.New("object not found")
)

// Info describes one object.
type Info struct {
	Name string
	Size int64
}

// Store holds objects. It is safe for concurrent use, and its errors name the
// object. A write that fails may still have taken effect, or take effect later.
type Store interface {
	// Create stores an object whole or not at all, and durably, unless the name is
	// taken: that is ErrExists. The body is the chunks in order, which are not retained.
	// Finding exactly these bytes there is success: they are taken for an earlier
	// attempt whose reply was lost. So rivals must never write equal bytes.
	Create(ctx context.Context, name string, chunks ...[]byte) error
	// Read fills into from offset. It returns fewer bytes, with a nil error, only
	// if the object ends first.
	Read(ctx context.Context, name string, offset int64, into []byte) (int, error)
	// List returns every object whose name starts with prefix, sorted by name.
	List(ctx context.Context, prefix string) ([]Info, error)
	// Delete removes an object. One that is absent is success.
	Delete(ctx context.Context, name string) error
	// String returns the store's URL, which holds no secrets.
	String() string
}

// ReadAll returns a small object, or an error if it is longer than limit.
func ReadAll(ctx context.Context, s Store, name string, limit int) ([]byte, error) {
	// Each try starts over, so that an object that is deleted and made anew cannot mix with the old.
	for room := min(limit, 64<<10); ; room = min(limit, room*16) {
		data := make([]byte, max(room, 0)+1)
		n, err := s.Read(ctx, name, 0, data)
		switch {
		case err != nil:
			return nil, err
		case n <= room:
			return slices.Clone(data[:n]), nil
		case room == limit:
			return nil, failure("read", name, s, fmt.Errorf("it is longer than %d bytes", limit))
		}
	}
}

var errBadName = errors.New("not a valid object name")

func checkName(name string) error {
	if name == "." || !fs.ValidPath(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return errBadName
	}
	// Reserved. NFS keeps a deleted file that is still open under a name like .nfs0123.
	if strings.Contains(name, stagingDir) || strings.HasPrefix(path.Base(name), ".nfs") {
		return errBadName
	}
	return nil
}

// checkPrefix accepts whatever can start a name.
func checkPrefix(prefix string) error { return checkName(prefix + "x") }

func checkRange(name string, offset int64) error {
	if offset < 0 {
		return fmt.Errorf("negative offset or size %d", offset)
	}
	return checkName(name)
}

func sortByName(objects []Info) {
	slices.SortFunc(objects, func(a, b Info) int { return strings.Compare(a.Name, b.Name) })
}

// failure says which call met err, if any.
func failure(op, name string, store fmt.Stringer, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s %q in %s: %w", op, name, store, err)
}
