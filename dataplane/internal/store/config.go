package store

import (
	"runtime"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/hlog"
	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// Config is what a store needs.
type Config struct {
	Dir  vfs.Dir
	Seed view.HashSeed
	Log  view.LogID
	// Budget and Pool are shared with the connections that the store serves.
	Budget *mem.Budget
	Pool   *mem.Pool
	// CommitInterval is zero with commits off: there is then no journal, and
	// only a checkpoint makes a commit.
	CommitInterval time.Duration
	Limits         Limits

	// Ownership is the first one; nil owns all slots.
	Ownership *Ownership

	// Sharing is nil without a shared tier. With one, commits must be on.
	Sharing *Sharing
	// Now is the wall clock; nil means time.Now.
	Now func() time.Time
	// Progress hears which fraction of recovery is done. It may be nil.
	Progress func(float64)
	// Warn hears of errors that the store outlives. It may be nil.
	Warn func(error)
}

// Limits holds every size that a store works by, so that tests can make them
// tiny. Sizes are in bytes.
type Limits struct {
	Geometry hlog.Geometry
	// ChunkSize is how much of the tail a worker takes at once.
	ChunkSize int
	// IndexFrame is the unit in which the index takes memory.
	IndexFrame     int
	SegmentBuckets int
	// HashMask selects the hash bits that count; fewer make keys collide.
	HashMask uint32
	// Buffers is the memory that the index must leave beside the log's floor.
	Buffers int64

	// Workers is how many sessions can execute at once.
	Workers int
	// Fetchers is how many disk reads can be under way.
	Fetchers int
	// PendingBytes and LargeBytes bound the memory of operations that wait for
	// the disk, and of large values on their way out.
	PendingBytes, LargeBytes int64
	// SessionPending is how many operations of one session may wait for the disk.
	SessionPending int

	// JournalFrame is how much journal memory a worker takes at once.
	JournalFrame int
	// CommitSize is the journal memory at which writers wait for a commit.
	CommitSize  int64
	JournalFile int64
	// PartFrame and PartSize are a checkpoint's units of writing and replacing.
	PartFrame int
	PartSize  int64

	// CommitWeight is the least that a commit counts for when the checkpoint is paced.
	CommitWeight int
	// Uploads is how many pages go to the shared tier at once.
	Uploads int
	// Grace is how long after a restart the old sessions may replay.
	Grace time.Duration
	// Tick is how often background work is looked for, or tried again.
	Tick time.Duration
}

const (
	kib = 1 << 10
	mib = 1 << 20
)

// DefaultLimits returns the limits for a budget of the given size.
func DefaultLimits(budget int64) Limits {
	share := func(divisor, least, most int64) int64 { return min(max(budget/divisor, least), most) }
	workers := runtime.GOMAXPROCS(0)
	commit := share(32, 2*mib, 32*mib)
	return Limits{
		Geometry:       hlog.Geometry{PageSize: mem.HugePage, SegmentPages: 16},
		ChunkSize:      64 * kib,
		IndexFrame:     mem.HugePage,
		SegmentBuckets: index.MaxSegmentBuckets,
		HashMask:       1<<32 - 1,
		Buffers:        share(16, 6*mib, 256*mib),
		Workers:        workers,
		Fetchers:       128,
		PendingBytes:   share(64, 1*mib, 8*mib),
		LargeBytes:     share(32, 1*mib, 256*mib),
		SessionPending: 1024,
		JournalFrame:   min(mem.Capacity(int(commit)/8/(workers+backgroundWorkers)), 1*mib),
		CommitSize:     commit,
		JournalFile:    16 * mib,
		PartFrame:      1 * mib,
		PartSize:       32 * mib,
		CommitWeight:   frame.Aligned(1),
		Grace:          10 * time.Minute,
		Tick:           100 * time.Millisecond,
	}
}

// SharedLimits is DefaultLimits for a store in the shared tier.
func SharedLimits(budget int64) Limits {
	l := DefaultLimits(budget)
	// A part and the pages on their way are held in memory.
	l.PartSize = min(max(budget/32, 4*mib), l.PartSize)
	l.Uploads = int(min(max(budget/(64*mib), 2), hlog.MaxUploads))
	l.Buffers += l.PartSize + int64(l.Uploads*l.Geometry.PageSize)
	// Recovery pays a request for each commit, however small.
	l.CommitWeight = 64 * kib
	return l
}
