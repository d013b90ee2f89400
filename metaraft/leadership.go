package metaraft

import (
	"context"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/remudadb/remuda/metaraft/view"
)

// leadership tells of each reign: a context that lasts while this member leads,
// and begins once it has applied all that earlier leaders committed.
type leadership struct {
	mu      sync.Mutex
	latest  context.Context
	changed chan struct{}
}

// current returns the present reign or nil, and a channel that is closed when
// leadership next changes, here or elsewhere.
func (l *leadership) current() (context.Context, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed == nil {
		l.changed = make(chan struct{})
	}
	if l.latest == nil || l.latest.Err() != nil {
		return nil, l.changed
	}
	return l.latest, l.changed
}

func (l *leadership) begin(reign context.Context) {
	l.mu.Lock()
	l.latest = reign
	l.mu.Unlock()
	l.announce()
}

// announce wakes those who wait.
func (l *leadership) announce() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// trackLeadership turns Raft's signals into reigns until the group is closed.
// Raft drops signals, so each one ends the reign before it, whatever it says.
func (g *Group) trackLeadership() {
	observed := make(chan raft.Observation, 1)
	g.raft.RegisterObserver(raft.NewObserver(observed, false, func(o *raft.Observation) bool {
		_, ofLeader := o.Data.(raft.LeaderObservation)
		return ofLeader
	}))
	g.leadership.announce()
	end := func() {}
	defer func() { end() }()
	for {
		select {
		case leading := <-g.raft.LeaderCh():
			end()
			if leading && g.await(g.raft.Barrier(0)) == nil {
				ctx, cancel := context.WithCancel(g.life)
				end = cancel
				g.leadership.begin(ctx)
			}
		case <-observed:
			g.leadership.announce()
		case <-g.life.Done():
			return
		}
	}
}

// whileLeading returns at once. Each time that this member comes to lead, it
// runs work after a barrier, with a context that ends when the lead does. Runs
// never overlap, and Close waits for the last.
func (g *Group) whileLeading(work func(ctx context.Context)) {
	g.tasks.Go(func() {
		for g.life.Err() == nil {
			present, changed := g.leadership.current()
			if present != nil {
				work(present)
				<-present.Done()
				continue
			}
			select {
			case <-changed:
			case <-g.life.Done():
			}
		}
	})
}

// Leader reports whether this member believes that it leads.
func (g *Group) Leader() bool { return g.running() && g.raft.State() == raft.Leader }

// leaderID returns whom this member takes for the leader, or "".
func (g *Group) leaderID() view.NodeID {
	_, id := g.raft.LeaderWithID()
	return view.NodeID(id)
}
