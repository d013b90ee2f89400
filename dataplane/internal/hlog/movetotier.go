package hlog

import (
	"context"
	"errors"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Upload copies a log's pages from its files in dir to the tier. The files stay,
// cut to the extent, and can serve as a cache.
func Upload(ctx context.Context, log tier.Log, dir vfs.Dir, g Geometry, pool *mem.Pool, extent Extent) error {
	files, err := openSegments(dir, g, extent)
	if err != nil {
		return err
	}
	defer files.close()
	blocks := pool.Get(int(files.pageBytes()))
	defer pool.Put(blocks)
	for page := extent.Begin &^ Address(g.PageSize-1); page < extent.End; page += Address(g.PageSize) {
		if page <= extent.Begin {
			err = files.readFirstPage(extent.Begin, blocks)
		} else {
			_, err = files.readRaw(page, 0, blocks)
		}
		if err != nil {
			return err
		}
		if err := log.Create(ctx, pageObject(page), blocks); err != nil {
			return err
		}
	}
	if extent.End == files.startOf(extent.End) {
		return dir.Sync()
	}
	// What was cut off must not come back, at addresses that the log may yet use.
	last, err := files.file(files.startOf(extent.End))
	if err != nil {
		return err
	}
	return errors.Join(last.Sync(), dir.Sync())
}

// readFirstPage reads the blocks of the page that begin lies in, with padding in
// place of what lies before. A reader that comes from below then finds whole records.
func (s *segments) readFirstPage(begin Address, blocks []byte) error {
	page := begin &^ Address(s.PageSize-1)
	if _, err := s.readBlocks(page, 0, blocks); err != nil {
		return err
	}
	content := slices.Clone(blocks[:s.PageSize])
	clear(content[:begin-page])
	encodeBlocks(blocks, page, content, 0, false)
	return nil
}
