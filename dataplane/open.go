package dataplane

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/resp"
	"github.com/remudadb/remuda/dataplane/internal/session"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/metaraft/view"
)

// MinMemory is the least memory that a data node works in.
const MinMemory = 128 << 20

// What a node takes outside its store's budget. The pages of the binary are most of it.
const (
	runtimeMemory = 32 << 20
	// s3Memory is the client's code, and the stacks and buffers of its requests. It
	// also covers what buffers take while the log waits for an upload to make way for them.
	s3Memory = 24 << 20
)

// StoreConfig is what a server needs to serve data.
type StoreConfig struct {
	// Dir is the store's own directory. It is created if it is missing.
	Dir string
	// Memory is this node's share of the process, the Go runtime included.
	Memory int64
	// CommitInterval is zero for commits off.
	CommitInterval time.Duration
	// AckDurable holds each reply until what it wrote or saw is durable.
	AckDurable bool
	Seed       view.HashSeed
	Log        view.LogID

	// Tier is nil without a shared tier. With one, a store that Dir holds is
	// uploaded first, and Dir is a cache of at most Disk bytes from then on.
	Tier    *Tier
	Cluster view.ClusterID
	Disk    int64
	// Exists says that the store was created before, so one that is missing is lost.
	Exists bool
}

// overhead is the part of Memory that the store does not get.
func (c *StoreConfig) overhead() int64 {
	if c.Tier != nil && c.Tier.inS3 {
		return runtimeMemory + s3Memory
	}
	return runtimeMemory
}

// Open recovers the store and starts to serve it. It may be called once.
func (s *Server) Open(ctx context.Context, config StoreConfig) error {
	if config.Memory < MinMemory {
		return fmt.Errorf("a data node needs at least %d MiB of memory", MinMemory>>20)
	}
	if config.AckDurable && config.CommitInterval == 0 {
		return errors.New("durable acknowledgements need commits on")
	}
	if config.Tier != nil && config.CommitInterval == 0 {
		return errors.New("a shared tier needs commits on")
	}
	return s.use(ctx, func(ctx context.Context) error {
		s.setState(Recovering)
		err := s.open(ctx, config)
		if tooSmall := (*store.MemoryError)(nil); errors.As(err, &tooSmall) {
			err = fmt.Errorf("the data in %s does not fit in %d MiB of memory: start with --memory %dMiB or more",
				config.Dir, config.Memory>>20, (tooSmall.Needed+config.overhead())>>20+1)
		}
		if err != nil {
			s.setState(Failed)
		}
		return err
	})
}

func (s *Server) open(ctx context.Context, config StoreConfig) error {
	dir, err := vfs.OS(config.Dir)
	if err != nil {
		return err
	}
	s.overhead = config.overhead()
	budget := mem.NewBudget(config.Memory - s.overhead)
	s.pool = mem.NewPool(budget, int(min(budget.Total()/24, 128<<20)))
	start := time.Now()
	settings := store.Config{
		Dir: dir, Seed: config.Seed, Log: config.Log, Budget: budget, Pool: s.pool,
		CommitInterval: config.CommitInterval, Limits: store.DefaultLimits(budget.Total()),
		Ownership: s.migrations.Ownership(), Progress: s.progressReporter(),
		Warn: func(err error) { s.log.Error().Err(err).Msg("storage trouble") },
	}
	sharing, err := s.share(config, &settings)
	if err != nil {
		return err
	}
	st, err := store.Open(ctx, settings)
	if err != nil {
		return err
	}
	s.recovered.Store(math.Float64bits(1))
	s.log.Info().Int64("keys", st.Stats().Keys).Stringer("took", time.Since(start).Round(time.Millisecond)).Msg("recovered")
	s.migrations.Attach(st, s.pool, sharing)
	if s.tier != nil {
		s.keeper.Attach(st, s.tier, settings.Limits.Geometry)
	}
	s.sessions.Attach(session.Backend{Store: st, Budget: budget, Pool: s.pool, AckDurable: config.AckDurable})
	s.redis.Attach(resp.Backend{Store: st, Budget: budget, Pool: s.pool, AckDurable: config.AckDurable})
	s.store.Store(st)
	s.setState(Serving)
	context.AfterFunc(st.Context(), func() {
		if cause := context.Cause(st.Context()); !errors.Is(cause, store.ErrClosed) {
			s.setState(Failed)
			s.failed <- cause
		}
	})
	return nil
}

// progressReporter returns a function that notes recovery's progress, and logs it each second.
func (s *Server) progressReporter() func(float64) {
	var logged atomic.Int64
	logged.Store(time.Now().UnixMilli())
	return func(fraction float64) {
		s.recovered.Store(math.Float64bits(fraction))
		if last, now := logged.Load(), time.Now().UnixMilli(); now-last >= 1000 && logged.CompareAndSwap(last, now) {
			s.log.Info().Int("percent", int(100*fraction)).Msg("recovering")
		}
	}
}
