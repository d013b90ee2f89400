package journal

import (
	"cmp"
	"errors"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Options says how to open a journal.
type Options struct {
	Dir  vfs.Dir
	Pool *mem.Pool
	// FileSize is the size past which the next commit starts a new file.
	FileSize int64
	// From is the first commit to visit, and AtLeast one that is known to be durable.
	From, AtLeast op.Commit
	// Visit takes over each whole commit, in order, and must Release it.
	Visit func(*Commit) error
}

// Open finds the end of the journal, drops a torn tail, and returns the journal
// ready to append. It reads only the files that hold commits from o.From on.
func Open(o Options) (*Journal, error) {
	head, err := readHead(o.Dir)
	if err != nil {
		return nil, err
	}
	numbers, err := Series.List(o.Dir)
	if err != nil {
		return nil, err
	}
	j := &Journal{dir: o.Dir, pool: o.Pool, fileSize: o.FileSize}
	for _, first := range numbers {
		if n := len(j.files); n > 0 {
			j.files[n-1].last = op.Commit(first) - 1
		}
		j.files = append(j.files, file{first: op.Commit(first)})
	}
	r := replay{Journal: j, next: o.From, atLeast: max(o.AtLeast, head), visit: o.Visit, opening: true}
	if err := r.run(); err != nil {
		return nil, err
	}
	if n := len(j.files); n > 0 && j.files[n-1].size == 0 {
		if err := o.Dir.Remove(Series.Name(uint64(j.files[n-1].first))); err != nil {
			return nil, err
		}
		j.files = j.files[:n-1]
	}
	if j.head, err = o.Dir.Open(headName, vfs.Buffered); err != nil {
		return nil, err
	}
	j.last = r.next - 1
	return j, nil
}

// Replay visits the commits, from the given one on, that Open found. Nothing
// may be appended or trimmed meanwhile.
func (j *Journal) Replay(from op.Commit, visit func(*Commit) error) error {
	r := replay{Journal: j, next: from, atLeast: j.last, visit: visit}
	return r.run()
}

type replay struct {
	*Journal
	next, atLeast op.Commit
	visit         func(*Commit) error
	// opening has the files measured, and the last one's tail repaired.
	opening bool
	path    string // of the file read last
}

func (r *replay) run() error {
	for i := range r.files {
		if err := r.readFile(&r.files[i], i == len(r.files)-1); err != nil {
			return err
		}
	}
	if r.next <= r.atLeast {
		return r.missing()
	}
	return nil
}

func (r *replay) missing() error {
	wanted := r.dir.Path(Series.Name(uint64(r.next)))
	if r.path == "" || r.path == wanted {
		return frame.Damaged(wanted, "commit %d is missing from it or from an earlier file", r.next)
	}
	return frame.Damaged(r.path, "commit %d is missing from it, or %s is missing", r.next, wanted)
}

func (r *replay) readFile(f *file, isLast bool) (err error) {
	if f.first > r.next {
		return r.missing()
	}
	name := Series.Name(uint64(f.first))
	opened, err := r.dir.Open(name, vfs.Direct)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, opened.Close()) }()
	if f.size, err = opened.Size(); err != nil || !isLast && f.last < r.next {
		return err
	}
	r.path = r.dir.Path(name)
	frames := frame.Reader{File: opened, Path: r.path, Pool: r.pool, Size: f.size}
	last := f.first - 1
	for whole := int64(0); whole < f.size; last, whole = last+1, frames.Offset {
		c := &Commit{Number: last + 1, Path: r.path}
		if err := c.read(&frames); err != nil {
			c.Release(r.pool)
			if torn := r.opening && isLast && last >= r.atLeast; !torn || !errors.Is(err, frame.ErrDamaged) {
				return err
			}
			// The head may lag, but a commit was synced if a later one was begun.
			if followed, failure := isFollowed(frames, last+1, whole); followed || failure != nil {
				return cmp.Or(failure, err)
			}
			if f.size, err = whole, opened.Truncate(whole); err != nil {
				return err
			}
			break
		}
		if r.opening && isLast && c.Number > r.atLeast {
			if err := c.rewrite(opened, whole); err != nil {
				c.Release(r.pool)
				return err
			}
		}
		if c.Number < r.next {
			c.Release(r.pool)
			continue
		}
		r.next++
		if err := r.visit(c); err != nil {
			return err
		}
	}
	if r.opening && isLast {
		f.last = last
		// After a kill, what was read may still be only in a cache.
		return opened.Sync()
	}
	return nil
}

// isFollowed reports whether a file has any frame of a commit after c, which begins
// at start. Damage may span several commits, so it need not be the next one's.
func isFollowed(frames frame.Reader, c op.Commit, start int64) (bool, error) {
	// Each commit takes a block or more, so a frame beyond latest is only part of a stored value.
	// So is one inside a whole frame of c, which is passed over.
	for frames.Offset = start; frames.Offset < frames.Size; {
		at := frames.Offset
		f, err := frames.Next()
		frames.Pool.Put(f.Buffer)
		if err != nil && !errors.Is(err, frame.ErrDamaged) {
			return false, err
		}
		number, latest := op.Commit(f.Number), c+op.Commit((at-start)/vfs.Align)
		if err != nil || !isOfCommit(f.Kind) || number < c || number > latest {
			frames.Offset = at + vfs.Align
		} else if number > c {
			return true, nil
		}
	}
	return false, nil
}
