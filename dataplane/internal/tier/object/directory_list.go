package object

import (
	"context"
	"io/fs"
	"os"
	"path"
	"strings"
	"time"
)

// abandonedAfter is the age at which a staged file's writer is taken for dead.
const abandonedAfter = time.Hour

func (d *directory) list(ctx context.Context, prefix, _ string) (objects []Info, _ string, err error) {
	err = d.within(func(root *os.Root) (err error) {
		sweep(root)
		objects, err = walk(ctx, root, path.Dir(prefix+"x"), prefix, nil)
		return err
	})
	return objects, "", err
}

// walk appends the objects under dir whose names start with prefix.
func walk(ctx context.Context, root *os.Root, dir, prefix string, objects []Info) ([]Info, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := fs.ReadDir(root.FS(), dir)
	if absent(err) {
		return objects, nil
	} else if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name := path.Join(dir, entry.Name())
		if !strings.HasPrefix(name, prefix) || checkName(name) != nil {
			continue
		}
		switch info, err := entry.Info(); {
		case absent(err): // deleted meanwhile
		case err != nil:
			return nil, err
		case info.IsDir():
			if objects, err = walk(ctx, root, name, prefix, objects); err != nil {
				return nil, err
			}
		case info.Mode().IsRegular():
			objects = append(objects, Info{Name: name, Size: info.Size()})
		}
	}
	return objects, nil
}

// sweep removes abandoned staged files. Failing to costs only space.
func sweep(root *os.Root) {
	entries, _ := fs.ReadDir(root.FS(), stagingDir)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !isMarker(entry) && time.Since(info.ModTime()) > abandonedAfter {
			_ = root.Remove(path.Join(stagingDir, entry.Name()))
		}
	}
}
