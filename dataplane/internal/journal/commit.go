package journal

import (
	"cmp"
	"errors"
	"io"
	"slices"

	"github.com/remudadb/remuda/dataplane/internal/frame"
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
)

// Commit is one whole commit that was read back.
type Commit struct {
	Number op.Commit
	// Path names its file, and Size is the bytes that it takes there.
	Path string
	Size int64
	// Runs are in an order for redo.
	Runs    []Run
	Closing []byte

	buffers [][]byte
}

// Run is items that one worker wrote under one ticket.
type Run struct {
	Items  []byte
	ticket Ticket
}

// Release gives the commit's memory back.
func (c *Commit) Release(pool *mem.Pool) {
	for _, b := range c.buffers {
		pool.Put(b)
	}
	*c = Commit{}
}

// seal returns a commit's frames as they are stored. The last is the closing
// one, in a pooled buffer of its own.
func seal(c op.Commit, frames [][]byte, closing []byte, pool *mem.Pool) [][]byte {
	sealed := make([][]byte, len(frames), len(frames)+1)
	for i, b := range frames {
		sealed[i] = frame.SealAligned(b, frame.Header{Kind: frame.JournalRuns, Number: uint64(c), Index: uint32(i)})
	}
	last := append(pool.Get(frame.HeaderSize + len(closing))[:frame.HeaderSize], closing...)
	return append(sealed, frame.SealAligned(last, frame.Header{Kind: frame.JournalCommit, Number: uint64(c), Index: uint32(len(frames))}))
}

func isOfCommit(k frame.Kind) bool { return k == frame.JournalRuns || k == frame.JournalCommit }

func (c *Commit) read(frames *frame.Reader) error {
	for index := uint32(0); ; index++ {
		f, err := frames.Next()
		if errors.Is(err, io.EOF) {
			return frame.Damaged(c.Path, "commit %d is cut short", c.Number)
		} else if err != nil {
			return err
		}
		c.buffers, c.Size = append(c.buffers, f.Buffer), c.Size+int64(len(f.Buffer))
		if f.Number != uint64(c.Number) || f.Index != index || !isOfCommit(f.Kind) {
			return frame.Damaged(c.Path, "commit %d holds a frame from elsewhere", c.Number)
		}
		if f.Kind == frame.JournalCommit {
			c.Closing = f.Body
			// Runs with one ticket come from one worker, and are already in order.
			slices.SortStableFunc(c.Runs, func(a, b Run) int { return cmp.Compare(a.ticket, b.ticket) })
			return nil
		}
		for b := f.Body; len(b) > 0; {
			if len(b) < runHeaderSize || int(le.Uint32(b[8:])) > len(b)-runHeaderSize {
				return frame.Damaged(c.Path, "a run of commit %d is cut short", c.Number)
			}
			end := runHeaderSize + int(le.Uint32(b[8:]))
			c.Runs, b = append(c.Runs, Run{b[runHeaderSize:end], Ticket(le.Uint64(b))}), b[end:]
		}
	}
}

// rewrite writes a commit over itself. If its sync failed, it may be only in a
// cache that takes it for clean, and that no later sync would write out.
func (c *Commit) rewrite(file vfs.File, offset int64) error {
	for _, b := range c.buffers {
		if _, err := file.WriteAt(b, offset); err != nil {
			return err
		}
		offset += int64(len(b))
	}
	return nil
}
