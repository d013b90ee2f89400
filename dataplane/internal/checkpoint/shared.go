package checkpoint

import (
	"context"
	"io/fs"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// maxManifest keeps a wrong object from claiming much memory.
const maxManifest = 256 << 20

// Shared is a shelf in the shared tier. Manifests are numbered by their commits,
// and the newest counts.
type Shared struct {
	ctx  context.Context
	log  tier.Log
	pool *mem.Pool
	// window is how many bytes of a part are read ahead.
	window int64

	// Knowing what there is saves a listing for each part.
	manifests, parts []tier.Object
}

// OpenShared lists a log's checkpoint. The shelf's calls wait out an outage until ctx ends.
func OpenShared(ctx context.Context, log tier.Log, pool *mem.Pool, window int64) (s *Shared, err error) {
	s = &Shared{ctx: ctx, log: log, pool: pool, window: window}
	if s.manifests, err = log.List(ctx, tier.Manifests); err == nil {
		s.parts, err = log.List(ctx, tier.Parts)
	}
	return s, err
}

// ReadManifest implements Shelf.
func (s *Shared) ReadManifest() (*Manifest, error) {
	if len(s.manifests) == 0 {
		return nil, fs.ErrNotExist
	}
	newest := s.manifests[len(s.manifests)-1]
	b := make([]byte, min(newest.Size, maxManifest))
	if err := s.log.Read(s.ctx, newest, 0, b); err != nil {
		return nil, err
	}
	return decodeManifest(s.log.Path(newest), b)
}

// WriteManifest implements Shelf. The manifest's commit must be a later one than the last's.
func (s *Shared) WriteManifest(m *Manifest) error {
	b, err := m.encode()
	o := tier.Object{Series: tier.Manifests, Number: uint64(m.State.Commit), Size: int64(len(b))}
	if err == nil {
		err = s.log.Create(s.ctx, o, b)
	}
	if err == nil {
		s.manifests = append(s.manifests, o)
	}
	return err
}

// CreatePart implements Shelf. The part is held in memory until it is finished.
func (s *Shared) CreatePart(number uint64) (PartWriter, error) {
	return &upload{shelf: s, object: tier.Object{Series: tier.Parts, Number: number}}, nil
}

type upload struct {
	shelf  *Shared
	object tier.Object
	frames [][]byte
}

func (u *upload) Write(b []byte) error {
	b = sealItems(b, u.object.Number, len(u.frames))
	u.frames, u.object.Size = append(u.frames, b), u.object.Size+int64(len(b))
	return nil
}

func (u *upload) Size() int64 { return u.object.Size }

func (u *upload) Finish(err error) error {
	s := u.shelf
	if err == nil {
		s.parts = append(s.parts, u.object)
		err = s.log.Create(s.ctx, u.object, u.frames...)
		failpoint.Hit("tier-part-uploaded")
	}
	for _, b := range u.frames {
		s.pool.Put(b)
	}
	return err
}

func (p Part) object() tier.Object {
	return tier.Object{Series: tier.Parts, Number: p.File, Size: p.Size}
}

// ReadPart implements Shelf.
func (s *Shared) ReadPart(p Part, visit func(items []byte) error) error {
	stream := s.log.Stream(s.ctx, []tier.Object{p.object()}, s.pool, s.window)
	defer stream.Close()
	return p.readItems(frame.Reader{File: stream, Path: s.Path(p), Pool: s.pool, Size: p.Size}, visit)
}

// RemoveOthers implements Shelf.
func (s *Shared) RemoveOthers(parts Parts) error {
	unused := func(o tier.Object) bool {
		return !slices.ContainsFunc(parts, func(p Part) bool { return p.File == o.Number })
	}
	replaced := max(len(s.manifests)-1, 0)
	others := slices.Clone(s.manifests[:replaced])
	for _, o := range s.parts {
		if unused(o) {
			others = append(others, o)
		}
	}
	if err := s.log.Delete(s.ctx, others...); err != nil {
		return err
	}
	s.manifests, s.parts = slices.Delete(s.manifests, 0, replaced), slices.DeleteFunc(s.parts, unused)
	return nil
}

// Path implements Shelf.
func (s *Shared) Path(p Part) string { return s.log.Path(p.object()) }
