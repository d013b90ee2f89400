package object

import (
	"context"
	"strings"
)

// Sub returns the view of s under a directory: Sub(s, "a") and Sub(s, "a/")
// both call the object "a/b" by the name "b".
func Sub(s Store, prefix string) Store {
	if prefix = strings.Trim(prefix, "/"); prefix == "" {
		return s
	}
	return &sub{parent: s, prefix: prefix + "/"}
}

type sub struct {
	parent Store
	prefix string
}

func (s *sub) Create(ctx context.Context, name string, chunks ...[]byte) error {
	return s.parent.Create(ctx, s.prefix+name, chunks...)
}

func (s *sub) Read(ctx context.Context, name string, offset int64, into []byte) (int, error) {
	return s.parent.Read(ctx, s.prefix+name, offset, into)
}

func (s *sub) List(ctx context.Context, prefix string) ([]Info, error) {
	objects, err := s.parent.List(ctx, s.prefix+prefix)
	for i := range objects {
		objects[i].Name = objects[i].Name[len(s.prefix):]
	}
	return objects, err
}

func (s *sub) Delete(ctx context.Context, name string) error {
	return s.parent.Delete(ctx, s.prefix+name)
}

func (s *sub) String() string {
	path, query, hasQuery := strings.Cut(s.parent.String(), "?")
	path = strings.TrimSuffix(path, "/") + "/" + strings.TrimSuffix(s.prefix, "/")
	if hasQuery {
		return path + "?" + query
	}
	return path
}

func (s *sub) counts() Counts { return Counted(s.parent) }
