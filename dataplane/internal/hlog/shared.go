package hlog

import (
	"context"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/tier"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// MaxUploads is the most pages that a log may upload side by side. A start
	// skips one more than that, so a page that an earlier run still had under way
	// can neither take a name from this one, nor claim to go on into its pages.
	MaxUploads = 8
	// rangeBlocks is the unit of small reads from the tier, whose cost is by request.
	rangeBlocks = 8
)

// Shared is the pages of all logs in the shared tier, an object each, behind a
// cache on the local disk.
type Shared struct {
	Geometry
	ctx   context.Context
	tier  *tier.Tier
	pool  *mem.Pool
	cache *cache

	mu      sync.Mutex
	flights map[blockRange]*flight
}

// blockRange is the blocks of a page from first up to end.
type blockRange struct {
	page       Address
	first, end int
}

// flight is a request that concurrent reads share. The last to leave frees it.
type flight struct {
	done    chan struct{}
	blocks  []byte
	err     error
	readers int
}

// OpenShared takes the segments in dir for a cache of up to limit bytes. Reads
// and uploads end with ctx.
func OpenShared(ctx context.Context, t *tier.Tier, g Geometry, pool *mem.Pool, dir vfs.Dir, limit int64) (*Shared, error) {
	c, err := openCache(dir, g, limit)
	return &Shared{Geometry: g, ctx: ctx, tier: t, pool: pool, cache: c, flights: map[blockRange]*flight{}}, err
}

// Close closes the cache's files.
func (s *Shared) Close() { s.cache.files.close() }

// Cached returns the bytes in the cache.
func (s *Shared) Cached() int64 { return s.cache.size() }

// YieldDisk frees half of the cache's disk space for others.
func (s *Shared) YieldDisk() { s.cache.yield() }

// KeepCached empties the cache of all but what is needed.
func (s *Shared) KeepCached(needed func(Extent) bool) { s.cache.keep(needed) }

func pageObject(page Address) tier.Object {
	return tier.Object{Series: tier.Pages, Number: uint64(page)}
}

// End returns the address after a log's last page.
func (s *Shared) End(ctx context.Context, id view.LogID) (Address, error) {
	pages, err := s.tier.Log(id).List(ctx, tier.Pages)
	if len(pages) == 0 {
		return Start(id), err
	}
	return Address(pages[len(pages)-1].Number) + Address(s.PageSize), err
}

// Resume returns where a log goes on after a restart, given its end in the last commit.
func (s *Shared) Resume(committed Address) (Address, error) {
	end, err := s.End(s.ctx, committed.Log())
	return max(end, committed) + Address((MaxUploads+1)*s.PageSize), err
}

func (s *Shared) upload(page Address, content []byte, continues bool) error {
	var chunks [][]byte
	for block, blocks := 0, blocksPer(len(content)); block < blocks; block += stagingBlocks {
		chunk := s.pool.Get(min(blocks-block, stagingBlocks) * blockSize)
		defer s.pool.Put(chunk)
		chunks = append(chunks, encodeBlocks(chunk, page, content, block, continues))
	}
	if err := s.tier.Log(page.Log()).Create(s.ctx, pageObject(page), chunks...); err != nil {
		return err
	}
	failpoint.Hit("tier-page-uploaded")
	for i, chunk := range chunks {
		s.cache.write(page, i*stagingBlocks, chunk)
	}
	return nil
}

// readBlocks is segments.readBlocks. It may fail with tier.ErrUnavailable or tier.ErrMissing.
func (s *Shared) readBlocks(page Address, block int, buffer []byte) (flags uint16, remote bool, err error) {
	if flags, hit := s.cache.read(page, block, buffer); hit {
		return flags, false, nil
	}
	log, count := s.tier.Log(page.Log()), len(buffer)/blockSize
	if count > rangeBlocks {
		// Most such reads are compaction's, and will not be repeated.
		err = log.TryRead(s.ctx, pageObject(page), int64(block*blockSize), buffer)
	} else {
		end := (block + count + rangeBlocks - 1) / rangeBlocks * rangeBlocks
		err = s.readWithin(blockRange{page, block - block%rangeBlocks, min(end, blocksPer(s.PageSize))}, block, buffer)
	}
	if err != nil {
		return 0, true, err
	}
	flags, err = decodeBlocks(func() string { return log.Path(pageObject(page)) }, buffer, page+Address(block*payloadSize))
	return flags, true, err
}

// readWithin fills buffer from a block of r on. All of r is read, once, and cached.
func (s *Shared) readWithin(r blockRange, block int, buffer []byte) error {
	s.mu.Lock()
	f, joined := s.flights[r]
	if !joined {
		f = &flight{done: make(chan struct{})}
		s.flights[r] = f
	}
	f.readers++
	s.mu.Unlock()

	if !joined {
		f.blocks = s.pool.Get((r.end - r.first) * blockSize)
		f.err = s.tier.Log(r.page.Log()).TryRead(s.ctx, pageObject(r.page), int64(r.first*blockSize), f.blocks)
		if close(f.done); f.err == nil {
			s.cache.write(r.page, r.first, f.blocks)
		}
	}
	<-f.done
	copy(buffer, f.blocks[(block-r.first)*blockSize:])

	s.mu.Lock()
	defer s.mu.Unlock()
	if !joined {
		delete(s.flights, r)
	}
	if f.readers--; f.readers == 0 {
		s.pool.Put(f.blocks)
	}
	return f.err
}
