package resp

import (
	"github.com/remudadb/remuda/dataplane/internal/store"
)

// keptArguments is enough for a pipeline of ordinary commands.
const keptArguments = 16 * ordinaryKeys

// workspace is the memory of a connection at work.
type workspace struct {
	backend *backend
	// input is a pooled buffer, or nil while the requests fit client.ahead.
	input []byte
	reply reply
	// large is set while the connection holds a place at that gate.
	large bool

	// requests are the commands with keys that have been read and not yet run, one
	// for each of the pipeline's steps. Their arguments lie in args.
	requests []request
	args     [][]byte
	pipeline *store.Pipeline
	call     call
	// step is the one that ran last, and mark is where its reply begins.
	step, mark int
}

// request is a command with its arguments.
type request struct {
	command *command
	args    [][]byte
}

func (c *client) takeWorkspace(b *backend) {
	w, _ := b.workspaces.Get().(*workspace)
	if w == nil {
		w = &workspace{backend: b}
		if b.Store != nil {
			w.pipeline = b.Store.NewPipeline()
		}
	}
	w.reply = reply{b: b.Pool.Get(bufferSize)[:0], pool: b.Pool, limit: maxOrdinary, resp3: c.profile.Load().resp3}
	w.call.reply, w.call.client, c.workspace = &w.reply, c, w
}

func (c *client) leaveWorkspace() {
	w, b := c.workspace, c.backend
	c.workspace, w.call = nil, call{}
	b.Pool.Put(w.input)
	b.Pool.Put(w.reply.b)
	// One whose slices may have grown large is not kept.
	if w.input = nil; w.large {
		b.quota.large.Leave(largeWeight)
	} else if cap(w.args) <= keptArguments {
		b.workspaces.Put(w)
	}
}

// enlarge lets the connection hold a large request and a large reply, until it is next idle.
func (c *client) enlarge() error {
	if c.large {
		return nil
	}
	q := &c.backend.quota
	if c.pipeline != nil {
		// Those at the gate may need the room that its fetches take.
		c.pipeline.DropFetches()
	}
	if err := q.enter(c.ctx, q.large, largeWeight); err != nil {
		return err
	}
	c.large, c.reply.limit = true, q.maxReply
	return nil
}

// flush sends the replies so far. It waits for the client only while all
// together have left too much untaken.
func (c *client) flush() {
	b := c.backend
	if len(c.reply.b) == 0 {
		return
	}
	if b.AckDurable {
		if err := b.Store.AwaitDurable(c.ctx, b.Store.Latest()); err != nil {
			c.abort(err)
		}
	}
	if c.ctx.Err() == nil && c.send(c.reply.b, b) {
		c.reply.b = b.Pool.Get(bufferSize)
	}
	if c.reply.rewind(0); b.quota.backlog.over() {
		if c.pipeline != nil {
			c.pipeline.DropFetches()
		}
		c.drain(func() bool { return !b.quota.backlog.over() })
	}
}
