package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/tier/object"
)

// ErrBadURL says that a URL names neither a directory nor a bucket.
var ErrBadURL = errors.New("bad URL")

// Open returns the store at a URL, and creates its directory if that is missing.
func Open(ctx context.Context, location string) (object.Store, error) {
	objects, err := object.Open(ctx, location)
	if err != nil && directoryOf(location) == "" {
		return nil, fmt.Errorf("%w: %w", ErrBadURL, err)
	}
	return objects, err
}

// OpenExisting is Open for a reader, whose typing error should create nothing.
func OpenExisting(ctx context.Context, location string) (object.Store, error) {
	if dir := directoryOf(location); dir != "" {
		if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("there is no backup in %s: the directory does not exist", dir)
		}
	}
	return Open(ctx, location)
}

// directoryOf returns the path that a plain path or a file URL names, or else nothing.
func directoryOf(location string) string {
	u, err := url.Parse(location)
	switch {
	case err == nil && u.Scheme == "file" && (u.Host == "" || u.Host == "localhost"):
		return u.Path
	case strings.Contains(location, "://"), err == nil && (u.Scheme == "file" || u.Scheme == "s3"):
		return ""
	}
	return location
}

// pathOf names an object in an error.
func pathOf(objects object.Store, name string) string { return fmt.Sprintf("%s in %s", name, objects) }

// holds reports whether there is an object of that name.
func holds(ctx context.Context, objects object.Store, name string) (bool, error) {
	_, err := objects.Read(ctx, name, 0, make([]byte, 1))
	if errors.Is(err, object.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// begun reports whether a backup has left anything but its manifest.
func begun(ctx context.Context, objects object.Store) (bool, error) {
	if claimed, err := holds(ctx, objects, claimName); claimed || err != nil {
		return claimed, err
	}
	parts, err := objects.List(ctx, partPrefix)
	return len(parts) > 0, err
}
