package metaraft

import (
	"context"
	"sync"
)

// reign is one term in which this member leads and has applied all that
// earlier leaders committed.
type reign struct {
	ctx  context.Context
	term uint64
}

// leadership tells who is interested of each reign.
type leadership struct {
	mu      sync.Mutex
	latest  *reign
	changed chan struct{}
}

// current returns the present reign or nil, and a channel that is closed when
// leadership next changes, here or elsewhere.
func (l *leadership) current() (*reign, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.changed == nil {
		l.changed = make(chan struct{})
	}
	if l.latest == nil || l.latest.ctx.Err() != nil {
		return nil, l.changed
	}
	return l.latest, l.changed
}

// announce wakes those who wait. A nil reign leaves the present one as it is.
func (l *leadership) announce(begun *reign) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if begun != nil {
		l.latest = begun
	}
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// trackLeadership turns Raft's signals into reigns until the group is closed.
// Raft drops signals, so each one ends the reign before it, whatever it says.
func (g *Group) trackLeadership() {
	end := func() {}
	defer func() { end() }()
	for {
		select {
		case leading := <-g.raft.LeaderCh():
			end()
			term := g.raft.CurrentTerm()
			if leading && g.raft.Barrier(raftTimeout).Error() == nil {
				ctx, cancel := context.WithCancel(g.life)
				end = cancel
				g.leadership.announce(&reign{ctx: ctx, term: term})
			}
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
				work(present.ctx)
				<-present.ctx.Done()
				continue
			}
			select {
			case <-changed:
			case <-g.life.Done():
			}
		}
	})
}
