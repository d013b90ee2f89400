package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

const (
	dirPermissions  = 0o750
	filePermissions = 0o640
)

// osDir is the path of a real directory.
type osDir string

// OS returns the directory at path, creating it and its parents durably.
func OS(path string) (Dir, error) {
	if path == "" {
		return nil, errors.New("the directory's path is empty")
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := makeDir(absolute); err != nil {
		return nil, err
	}
	return osDir(absolute), nil
}

func makeDir(path string) error {
	parent := osDir(filepath.Dir(path))
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if err := makeDir(string(parent)); err != nil {
			return err
		}
		if err := os.Mkdir(path, dirPermissions); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		return parent.Sync()
	case err != nil:
		return err
	case !info.IsDir():
		return &fs.PathError{Op: "mkdir", Path: path, Err: syscall.ENOTDIR}
	}
	// An earlier process may have died between its mkdir and its sync. A parent
	// that is closed to us, or that cannot be synced at all, is not one it changed.
	err = parent.Sync()
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

func (d osDir) Path(name string) string { return filepath.Join(string(d), name) }

func (d osDir) Create(name string, mode Mode) (File, error) {
	return openFile(d.Path(name), os.O_CREATE|os.O_TRUNC, mode)
}

func (d osDir) Open(name string, mode Mode) (File, error) {
	return openFile(d.Path(name), 0, mode)
}

func (d osDir) Rename(from, to string) error { return os.Rename(d.Path(from), d.Path(to)) }

func (d osDir) Remove(name string) error { return os.Remove(d.Path(name)) }

func (d osDir) List() ([]string, error) {
	entries, err := os.ReadDir(string(d))
	if err != nil {
		return nil, err
	}
	names := make([]string, 0, len(entries))
	for _, entry := range entries {
		if !entry.IsDir() {
			names = append(names, entry.Name())
		}
	}
	return names, nil
}

func (d osDir) Sync() error {
	f, err := os.Open(string(d))
	if err == nil {
		err = errors.Join(f.Sync(), f.Close())
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrSync, err)
	}
	return nil
}
