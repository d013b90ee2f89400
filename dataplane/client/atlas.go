package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/access"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// atlas is what a Client and its sessions know of the cluster: the newest map
// that any of them has seen, and the nodes' clock. It is safe for concurrent use.
type atlas struct {
	seeds       []string
	credentials access.Credentials
	learning    sync.Mutex
	current     atomic.Pointer[edition]
	// aheadMillis is how far the nodes' clock is ahead of ours.
	aheadMillis atomic.Int64
	// worried holds at most one request for poll to look at once.
	worried chan struct{}
}

// edition is a map, with a channel that is closed once a newer one is known.
type edition struct {
	*view.Map
	superseded chan struct{}
}

// discover fetches the first map, trying until ctx ends or no seed is worth it.
func (a *atlas) discover(ctx context.Context) error {
	for _, address := range a.seeds {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return err
		}
	}
	causes := make([]error, len(a.seeds))
	for round := 1; ctx.Err() == nil; round++ {
		for i, address := range a.seeds {
			err := a.fetch(ctx, address)
			if err == nil {
				return nil
			}
			if ctx.Err() == nil { // An attempt that we cut short says nothing of the node.
				causes[i] = err
			}
		}
		if !slices.ContainsFunc(causes, func(err error) bool { return !permanent(err) }) {
			break
		}
		_ = wake.Sleep(ctx, backoff(round)) // The loop looks at ctx.
	}
	err, separator := ErrUnavailable, ":"
	for i, cause := range causes {
		if cause == nil {
			cause = errSilent
		}
		err, separator = fmt.Errorf("%w%s %s: %w", err, separator, a.seeds[i], cause), ";"
	}
	return err
}

func (a *atlas) fetch(ctx context.Context, address string) error {
	c, err := connect(ctx, a.credentials, address)
	if err != nil {
		return err
	}
	defer c.close()
	answer, err := c.ask(wire.AppendEmpty(nil, wire.TypeGetMap), attemptTimeout)
	if err != nil {
		return err
	}
	arrived := time.Now()
	if answer.kind != wire.TypeMap {
		return errOutOfTurn
	}
	now, m, err := wire.ParseMap(answer.body)
	if err != nil {
		return err
	}
	return a.learn(m, int64(now)-arrived.UnixMilli())
}

func (a *atlas) learn(m *view.Map, aheadMillis int64) error {
	a.learning.Lock()
	defer a.learning.Unlock()
	known := a.current.Load()
	if m.Cluster == "" {
		return errors.New("it has not joined a cluster yet")
	}
	if known != nil && known.Cluster != m.Cluster {
		return errors.New("it belongs to another cluster")
	}
	a.aheadMillis.Store(aheadMillis)
	if known == nil || known.Version < m.Version {
		a.current.Store(&edition{m, make(chan struct{})})
		if known != nil {
			close(known.superseded)
		}
	}
	return nil
}

// deadlineIn fixes a time to live on the nodes' clock, so that a replay does
// not restart it.
func (a *atlas) deadlineIn(ttl time.Duration) op.Time {
	if ttl == 0 {
		return 0
	}
	return deadlineAt(a.now().Add(ttl))
}

func (a *atlas) now() time.Time {
	return time.Now().Add(time.Duration(a.aheadMillis.Load()) * time.Millisecond)
}

// deadlineAt rounds up, and keeps times long past from reading as "never".
func deadlineAt(t time.Time) op.Time {
	if t.IsZero() {
		return 0
	}
	return op.Time(max(t.Add(time.Millisecond-1).UnixMilli(), 1))
}

func timeOf(deadline op.Time) time.Time {
	if deadline == 0 {
		return time.Time{}
	}
	return time.UnixMilli(int64(deadline))
}

// blame names the node that an error concerns.
func blame(node *view.Node, err error) error {
	if node == nil {
		return err
	}
	return fmt.Errorf("node %s at %s: %w", node.Name, node.Address, err)
}
