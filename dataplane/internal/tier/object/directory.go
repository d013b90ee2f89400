package object

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
)

const (
	// stagingDir, in the root, holds files until they are whole.
	stagingDir = ".remuda-staging"
	// markerPrefix and a random text name a file that stays in stagingDir. It tells the
	// store from the mount point that an unmount leaves, even once that has been opened too.
	markerPrefix = "store-"

	dirPermissions  = 0o750
	filePermissions = 0o640
)

// directory keeps each object as a file. A call works relative to one handle on
// the root, so a root that moves meanwhile cannot pass for missing objects.
type directory struct {
	path   string
	marker string // what must exist in the root: a marker, or "." if we may not make one

	mu      sync.Mutex
	durable map[string]bool // subdirectories whose own entries are known to be synced
}

func openDirectory(name string) (*directory, error) {
	root, err := filepath.Abs(name)
	if err != nil {
		return nil, err
	}
	parent := filepath.Dir(root)
	if _, err := os.Stat(root); errors.Is(err, fs.ErrNotExist) {
		if err := os.Mkdir(root, dirPermissions); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("its parent directory %s does not exist", parent)
		} else if err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
		if err := syncDir(os.Open(parent)); err != nil {
			return nil, err
		}
	}
	d := &directory{path: root, durable: map[string]bool{}}
	switch d.marker, err = mark(root); {
	case err == nil:
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS):
		d.marker = "." // still good for reading
	case errors.Is(err, syscall.ENOTDIR):
		return nil, errors.New("it is not a directory")
	default:
		return nil, err
	}
	return d, nil
}

// mark returns a marker of the root's, which it makes if there is none. Rivals may each make one.
func mark(root string) (string, error) {
	staging := filepath.Join(root, stagingDir)
	if err := os.Mkdir(staging, dirPermissions); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	entries, err := os.ReadDir(staging)
	if err != nil {
		return "", err
	}
	if i := slices.IndexFunc(entries, isMarker); i >= 0 {
		return path.Join(stagingDir, entries[i].Name()), nil
	}
	marker := path.Join(stagingDir, markerPrefix+rand.Text())
	if err := os.WriteFile(filepath.Join(root, marker), nil, filePermissions); err != nil {
		return "", err
	}
	return marker, errors.Join(syncDir(os.Open(staging)), syncDir(os.Open(root)))
}

func isMarker(entry fs.DirEntry) bool { return strings.HasPrefix(entry.Name(), markerPrefix) }

func (d *directory) String() string { return (&url.URL{Scheme: "file", Path: d.path}).String() }

// within runs use on the root, if that proves to be the store. Whatever use found
// counts only if it still does afterwards.
func (d *directory) within(use func(*os.Root) error) error {
	root, gone := os.OpenRoot(d.path)
	var err error
	if gone == nil {
		defer root.Close()
		if _, gone = root.Lstat(d.marker); gone == nil {
			err = use(root)
			_, gone = root.Lstat(d.marker)
		}
	}
	if gone != nil {
		// The cause is not wrapped: fs.ErrNotExist would read as a missing object.
		return fmt.Errorf("the directory is gone or not mounted: %s", gone.Error())
	}
	return markTransient(err)
}

// markTransient knows the failures that network file systems recover from.
func markTransient(err error) error {
	if errors.Is(err, syscall.ESTALE) || errors.Is(err, syscall.ETIMEDOUT) || errors.Is(err, syscall.EAGAIN) {
		return transientError{err}
	}
	return err
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

func syncDir(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (d *directory) write(ctx context.Context, name string, b body) error {
	return d.within(func(root *os.Root) error {
		staged := path.Join(stagingDir, rand.Text())
		f, err := root.OpenFile(staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, filePermissions)
		if err != nil {
			return err
		}
		defer root.Remove(staged) //nolint:errcheck // a listing sweeps up what is left
		if err = writeBody(ctx, f, b); err == nil {
			err = f.Sync()
		}
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
		if err := d.makeDirs(root, path.Dir(name)); err != nil {
			return err
		}
		if err = publish(root, staged, name); !answered(err) {
			return err
		}
		// Also after ErrExists: the object may be ours, from an attempt that got no further.
		if err := syncDir(root.Open(path.Dir(name))); err != nil {
			return err
		}
		return err
	})
}

// publish gives a staged file its name. A link fails if the name is taken,
// atomically even on NFS.
func publish(root *os.Root, staged, name string) error {
	err := root.Link(staged, name)
	if err == nil {
		return nil
	}
	if info, statErr := root.Lstat(name); statErr == nil && info.IsDir() {
		if removeEmptyTree(root, name) != nil {
			return errors.New("the name is a directory of other objects")
		}
		err = root.Link(staged, name)
	}
	if errors.Is(err, fs.ErrExist) {
		return ErrExists
	}
	return err
}

// removeEmptyTree removes the directories that deleted objects left behind.
func removeEmptyTree(root *os.Root, dir string) error {
	entries, err := fs.ReadDir(root.FS(), dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if !entry.IsDir() {
			return syscall.ENOTEMPTY
		}
		if err := removeEmptyTree(root, path.Join(dir, entry.Name())); err != nil {
			return err
		}
	}
	// Unlike Remove, Rmdir cannot take an object that has just got the name.
	return syscall.Rmdir(filepath.Join(root.Name(), dir))
}

// makeDirs makes dir and its parents durable. One that exists is synced too,
// the first time, since whoever made it may not have got that far.
func (d *directory) makeDirs(root *os.Root, dir string) error {
	if dir == "." {
		return nil
	}
	d.mu.Lock()
	known := d.durable[dir]
	d.mu.Unlock()
	if known {
		if _, err := root.Lstat(dir); err == nil {
			return nil
		}
	}
	if err := d.makeDirs(root, path.Dir(dir)); err != nil {
		return err
	}
	if err := root.Mkdir(dir, dirPermissions); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := syncDir(root.Open(path.Dir(dir))); err != nil {
		return err
	}
	const maxRemembered = 1024
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.durable) == maxRemembered {
		clear(d.durable)
	}
	d.durable[dir] = true
	return nil
}

func (d *directory) read(_ context.Context, name string, offset int64, into []byte) (int, error) {
	// Only a miss needs the root checked, so a hit costs a single open.
	f, err := os.Open(filepath.Join(d.path, name))
	if err != nil {
		err = d.within(func(root *os.Root) (err error) {
			if f, err = root.Open(name); absent(err) {
				return ErrNotFound
			}
			return err
		})
	}
	defer f.Close()
	if err != nil {
		return 0, err
	}
	n, err := readRange(f, offset, into)
	if errors.Is(err, syscall.EISDIR) {
		return 0, ErrNotFound
	}
	return n, markTransient(err)
}

func (d *directory) remove(_ context.Context, name string) error {
	return d.within(func(root *os.Root) error {
		info, err := root.Lstat(name)
		if err == nil && !info.IsDir() {
			if err = root.Remove(name); err == nil {
				err = syncDir(root.Open(path.Dir(name)))
			}
		}
		if absent(err) {
			return nil
		}
		return err
	})
}
