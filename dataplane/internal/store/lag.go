package store

import (
	"slices"
	"sync"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/timing"
)

// lag knows when the commits that are not yet durable got their first writes.
type lag struct {
	mu sync.Mutex
	// firsts has the commit being written and the open one. Should checkpoints
	// fail and leave more, the second stands for all the later ones.
	firsts []firstWrite
}

type firstWrite struct {
	commit op.Commit
	at     timing.Start
}

func (l *lag) note(commit, durable op.Commit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.firsts = slices.DeleteFunc(l.firsts, func(f firstWrite) bool { return f.commit <= durable })
	switch n := len(l.firsts); {
	case n > 0 && l.firsts[n-1].commit >= commit:
	case n == 2:
		l.firsts[1].commit = commit
	default:
		l.firsts = append(l.firsts, firstWrite{commit, timing.Now()})
	}
}

// behind returns the age of the oldest write that is not durable, or zero.
func (l *lag) behind(durable op.Commit) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, f := range l.firsts {
		if f.commit > durable {
			return f.at.Elapsed()
		}
	}
	return 0
}
