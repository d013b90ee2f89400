package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// ReadFile returns the whole contents of a file.
func ReadFile(dir Dir, name string) ([]byte, error) {
	f, err := dir.Open(name, Buffered)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	switch n, err := f.ReadAt(data, 0); {
	case n == len(data) && (err == nil || errors.Is(err, io.EOF)):
		return data, nil
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("read %s: %w", dir.Path(name), io.ErrUnexpectedEOF)
	default:
		return nil, err
	}
}

// WriteFile replaces a file atomically and durably. After an error or a crash
// the file is either the old one or the new one; a crash may also leave
// name+".tmp" behind. Calls for one name must not overlap.
func WriteFile(dir Dir, name string, data []byte) error {
	temporary := name + ".tmp"
	f, err := dir.Create(temporary, Buffered)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = dir.Rename(temporary, name)
	}
	if err != nil {
		_ = dir.Remove(temporary) // only to give the space back
		return err
	}
	return dir.Sync()
}

// RemoveIfThere deletes a file. One that is missing is no error.
func RemoveIfThere(dir Dir, name string) error {
	if err := dir.Remove(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
