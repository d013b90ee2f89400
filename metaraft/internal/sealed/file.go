package sealed

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// ReadFile decodes the file at path into value. Every error names the file,
// and that of a missing one matches fs.ErrNotExist.
func (f Format) ReadFile(path string, value any) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return err
	}
	if err := f.Open(data, value); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// WriteFile replaces the file at path durably. A crash leaves the old value or
// the new one. The caller keeps other writers out.
func (f Format) WriteFile(path string, value any) error {
	data, err := f.Seal(value)
	if err != nil {
		return err
	}
	draft := path + ".tmp"
	file, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		os.Remove(draft)
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in dir durable.
func SyncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
