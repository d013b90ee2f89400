package journal

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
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
