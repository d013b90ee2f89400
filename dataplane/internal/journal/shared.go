package journal

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/failpoint"
	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/tier"
)

// Shared is a journal in the shared tier: an object for each commit, created in
// order and only if absent. An object is whole or missing, so there is no torn tail.
type Shared struct {
	ctx  context.Context
	log  tier.Log
	pool *mem.Pool
	// window is how many bytes Replay reads ahead.
	window int64
	sealed bool

	mu      sync.Mutex
	commits []tier.Object
	size    int64
}

// OpenShared lists a log's commits. The journal's calls wait out an outage until ctx ends.
func OpenShared(ctx context.Context, log tier.Log, pool *mem.Pool, window int64) (*Shared, error) {
	commits, err := log.List(ctx, tier.Commits)
	j := &Shared{ctx: ctx, log: log, pool: pool, window: window, commits: commits}
	if last := len(commits) - 1; last >= 0 && commits[last].IsSeal() {
		j.commits, j.sealed = commits[:last], true
	}
	for _, c := range j.commits {
		j.size += c.Size
	}
	return j, err
}

// Sealed reports whether the log was sealed when it was opened.
func (j *Shared) Sealed() bool { return j.sealed }

// Last returns the newest commit, or zero.
func (j *Shared) Last() op.Commit {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.commits) == 0 {
		return 0
	}
	return op.Commit(j.commits[len(j.commits)-1].Number)
}

// Append makes a commit durable, or fails with tier.ErrSealed.
func (j *Shared) Append(c op.Commit, frames [][]byte, closing []byte) error {
	sealed := seal(c, frames, closing, j.pool)
	defer j.pool.Put(sealed[len(frames)])
	return j.create(c, sealed)
}

// Copy stores a commit that was read from another journal.
func (j *Shared) Copy(c *Commit) error { return j.create(c.Number, c.buffers) }

func (j *Shared) create(c op.Commit, frames [][]byte) error {
	o := tier.Object{Series: tier.Commits, Number: uint64(c)}
	for _, b := range frames {
		o.Size += int64(len(b))
	}
	if err := j.log.Create(j.ctx, o, frames...); err != nil {
		return err
	}
	failpoint.Hit("tier-committed")
	j.mu.Lock()
	defer j.mu.Unlock()
	j.commits, j.size = append(j.commits, o), j.size+o.Size
	return nil
}

// below returns how many commits lie below c.
func (j *Shared) below(c op.Commit) int {
	n, _ := slices.BinarySearchFunc(j.commits, uint64(c), func(o tier.Object, c uint64) int { return cmp.Compare(o.Number, c) })
	return n
}

// Replay visits the commits from the given one on. Visit must Release each.
// Nothing may be appended or trimmed meanwhile.
func (j *Shared) Replay(from op.Commit, visit func(*Commit) error) error {
	commits := j.commits[j.below(from):]
	stream := j.log.Stream(j.ctx, commits, j.pool, j.window)
	defer stream.Close()
	for i, o := range commits {
		number := from + op.Commit(i)
		c := &Commit{Number: number, Path: j.log.Path(tier.Object{Series: tier.Commits, Number: uint64(number)})}
		if o.Number != uint64(number) {
			return frame.Damaged(c.Path, "it is missing")
		}
		err := c.read(&frame.Reader{File: stream, Path: c.Path, Pool: j.pool, Size: o.Size})
		if err == nil && c.Size != o.Size {
			err = frame.Damaged(c.Path, "it goes on after the end of its commit")
		}
		if err != nil {
			c.Release(j.pool)
			return err
		}
		if err := visit(c); err != nil {
			return err
		}
	}
	return nil
}

// Trim deletes the commits below needed. The newest always stays, since a seal goes by it.
func (j *Shared) Trim(needed op.Commit, _ bool) error {
	j.mu.Lock()
	old := slices.Clone(j.commits[:max(min(j.below(needed), len(j.commits)-1), 0)])
	j.mu.Unlock()
	if err := j.log.Delete(j.ctx, old...); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, o := range old {
		j.size -= o.Size
	}
	j.commits = slices.Delete(j.commits, 0, len(old))
	return nil
}

// Size returns the bytes of all commits.
func (j *Shared) Size() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.size
}

// Close has nothing to do.
func (j *Shared) Close() error { return nil }
