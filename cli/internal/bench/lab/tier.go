package lab

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
)

// WithTier gives work the flags for a new directory tier, or none unless wanted.
func (l *Lab) WithTier(wanted bool, work func(flags []string) error) error {
	if !wanted {
		return work(nil)
	}
	dir, err := os.MkdirTemp(l.Dir, "tier-")
	if err != nil {
		return err
	}
	path, err := filepath.Abs(dir)
	if err == nil {
		err = work([]string{"--shared", (&url.URL{Scheme: "file", Path: path}).String()})
	}
	return errors.Join(err, os.RemoveAll(dir))
}
