package journal

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a journal with a file for each commit, and its commits as text.
func open(t *testing.T, dir *memfs.FS, pool *mem.Pool, from op.Commit) (j *Journal, commits []string) {
	j, err := Open(Options{Dir: dir, Pool: pool, FileSize: 1, From: from, Visit: func(c *Commit) error {
		defer c.Release(pool)
		var text []byte
		for _, run := range c.Runs {
			text = append(text, run.Items...)
		}
		commits = append(commits, fmt.Sprintf("%d:%s:%s", c.Number, text, c.Closing))
		return nil
	}})
	must(t, err)
	t.Cleanup(func() { must(t, j.Close()) })
	return j, commits
}

func TestRunsComeBackByTicketWhateverTheirFrames(t *testing.T) {
	dir, pool := memfs.New(), mem.NewPool(mem.NewBudget(0), 0)
	must(t, Create(dir))
	j, _ := open(t, dir, pool, 1)
	var buffers [2]Buffer
	var want string
	for ticket, size := range []int{1, 1500, 9000, 700} {
		b := &buffers[1-ticket%2]
		b.SetTicket(Ticket(ticket))
		for i := range 5 {
			item := strings.Repeat(string(rune('a'+5*ticket+i)), size)
			if !b.Fits(size) {
				b.Reserve(size, pool, 4096)
			}
			b.Advance(len(append(b.End(), item...)))
			want += item
		}
	}
	must(t, j.Append(1, buffers[1].Take(buffers[0].Take(nil)), []byte("end")))
	if _, got := open(t, dir.Crash(nil), pool, 1); !slices.Equal(got, []string{"1:" + want + ":end"}) {
		t.Errorf("got %.80q", got)
	}
}

func TestTrimmingKeepsWhatIsNeededAndMindsNoFileThatIsGone(t *testing.T) {
	dir, pool := memfs.New(), mem.NewPool(mem.NewBudget(0), 0)
	must(t, Create(dir))
	j, _ := open(t, dir, pool, 1)
	for c := range op.Commit(4) {
		must(t, j.Append(c+1, nil, nil))
	}
	must(t, dir.Remove(Series.Name(1)))
	must(t, j.Trim(3, true))
	if _, got := open(t, dir.Clone(), pool, 3); !slices.Equal(got, []string{"3::", "4::"}) || j.Size() != 2*4096 {
		t.Errorf("got %q, in %d bytes", got, j.Size())
	}
}

func TestAFrameOfAnotherKindIsDamage(t *testing.T) {
	whole, pool := committed(t, 2)
	for name, header := range map[string]frame.Header{
		headName:       {Kind: frame.LogSeal},
		Series.Name(1): {Kind: frame.CheckpointItems, Number: 1},
	} {
		dir, b := whole.Clone(), whole.Bytes(name)
		frame.Seal(b[:frame.SizeOf(b)], header)
		dir.Put(name, b)
		if _, err := countCommits(dir, pool); !errors.Is(err, frame.ErrDamaged) || !strings.Contains(err.Error(), name+" is damaged") || !strings.Contains(err.Error(), "from elsewhere") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDamageIsNoTornTailWhileAnyOfALaterCommitIsLeft(t *testing.T) {
	const commits, blocks = 4, 8
	whole, pool := committed(t, commits)
	name := Series.Name(1)
	for from := range blocks {
		for to := from + 1; to <= blocks; to++ {
			dir, b := whole.Clone(), whole.Bytes(name)
			clear(b[from*vfs.Align : to*vfs.Align])
			dir.Put(name, b)
			got, err := countCommits(dir, pool)
			if torn := to == blocks || from/2 == commits-1; got != from/2 || torn && err != nil || !torn && !errors.Is(err, frame.ErrDamaged) {
				t.Errorf("without blocks %d up to %d: got %d commits, %v", from, to, got, err)
			}
		}
	}
}

func TestABlockInTheWrongPlaceIsNoTornTail(t *testing.T) {
	dir, pool := committed(t, 2)
	b := dir.Bytes(Series.Name(1))
	copy(b[vfs.Align:], b[:vfs.Align])
	dir.Put(Series.Name(1), b)
	if got, err := countCommits(dir, pool); !errors.Is(err, frame.ErrDamaged) {
		t.Errorf("got %d commits, %v", got, err)
	}
}

func TestAFrameThatCannotBeTheJournalsLeavesATailTorn(t *testing.T) {
	for _, header := range []frame.Header{{Kind: frame.CheckpointItems, Number: 3}, {Kind: frame.JournalRuns, Number: 4}} {
		dir, pool := committed(t, 2)
		b := dir.Bytes(Series.Name(1))
		clear(b[2*vfs.Align:])
		frame.Seal(b[3*vfs.Align:], header)
		dir.Put(Series.Name(1), b)
		if got, err := countCommits(dir, pool); got != 1 || err != nil {
			t.Errorf("before %+v: got %d commits, %v", header, got, err)
		}
	}
}

func TestAStoredValueThatLooksLikeALaterFrameLeavesATailTorn(t *testing.T) {
	dir, pool := committed(t, 1)
	runs := make([]byte, 3*vfs.Align)
	le.PutUint32(runs[frame.HeaderSize+8:], uint32(len(runs)-frame.HeaderSize-runHeaderSize))
	frame.Seal(runs[vfs.Align:][:vfs.Align], frame.Header{Kind: frame.JournalRuns, Number: 3})
	frame.Seal(runs, frame.Header{Kind: frame.JournalRuns, Number: 2})
	dir.Put(Series.Name(1), slices.Concat(dir.Bytes(Series.Name(1)), runs, make([]byte, vfs.Align)))
	if got, err := countCommits(dir, pool); got != 1 || err != nil {
		t.Errorf("got %d commits, %v", got, err)
	}
}

// committed returns what a power loss leaves of n commits in one file. Each takes
// two blocks, and the head knows of none.
func committed(t *testing.T, n op.Commit) (*memfs.FS, *mem.Pool) {
	dir, pool := memfs.New(), mem.NewPool(mem.NewBudget(0), 0)
	must(t, Create(dir))
	j, err := Open(Options{Dir: dir, Pool: pool, FileSize: 1 << 20, From: 1})
	must(t, err)
	defer func() { must(t, j.Close()) }()
	for c := range n {
		var b Buffer
		b.Reserve(0, pool, vfs.Align)
		must(t, j.Append(c+1, b.Take(nil), nil))
	}
	return dir.Crash(nil), pool
}

func countCommits(dir *memfs.FS, pool *mem.Pool) (n int, err error) {
	j, err := Open(Options{Dir: dir, Pool: pool, From: 1, Visit: func(c *Commit) error {
		c.Release(pool)
		n++
		return nil
	}})
	if err != nil {
		return n, err
	}
	return n, j.Close()
}
