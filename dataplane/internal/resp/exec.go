package resp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/remudadb/remuda/dataplane/internal/store"
)

func exec(c *call) {
	t := &c.client.transaction
	switch {
	case !t.open:
		c.fail("ERR EXEC without MULTI")
		return
	case t.doomed:
		c.fail("EXECABORT Transaction discarded because of previous errors.")
	default:
		c.client.execute()
	}
	t.reset()
}

// execAborted returns the error of an EXEC that is itself refused.
func execAborted(cause string) string {
	return "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(cause, "ERR ")
}

// commandStart is where a queued command's keys begin in the step, and its reply in the buffer.
type commandStart struct{ key, reply int }

// execute runs the queued commands that have keys as one step, with the watched
// keys among its own. The others follow, since they may wait.
func (c *client) execute() {
	t := &c.transaction
	if t.queue.arguments+t.watches.arguments > ordinaryKeys {
		if err := c.enlarge(); err != nil {
			c.abort(err)
			return
		}
	}
	starts, keys := make([]commandStart, len(t.queued)), append([]store.Key(nil), t.watched...)
	for i, r := range t.queued {
		starts[i].key = len(keys)
		keys, _ = r.appendKeys(keys)
	}
	ran := true
	run := func(tx *store.Tx) {
		if ran = !t.changed(tx); !ran {
			c.reply.nullArray()
			return
		}
		c.reply.array(len(t.queued))
		for i, r := range t.queued {
			if starts[i].reply = len(c.reply.b); r.command.keys.step != 0 {
				c.call.command, c.call.args, c.call.tx, c.call.firstKey = r.command, r.args, tx, starts[i].key
				r.command.run(&c.call)
			}
		}
	}
	switch {
	case len(keys) == 0:
		run(nil)
	case len(keys) > maxArguments:
		c.reply.fail(execAborted(fmt.Sprintf("it names more than %d keys", maxArguments)))
		return
	default:
		c.pipeline.Keys, c.pipeline.Steps = append(c.pipeline.Keys, keys...), append(c.pipeline.Steps, store.Step{End: len(keys)})
		c.runOne(run, func(failure string) {
			ran = false
			c.reply.fail(failure)
		})
	}
	if ran && c.ctx.Err() == nil {
		c.runRest(starts)
	}
}

// changed is called under the latches of the watched keys, which are the step's first.
func (t *transaction) changed(tx *store.Tx) bool {
	for i, existed := range t.existed {
		if existed && !tx.Key(i).Exists() {
			return true
		}
	}
	return t.watch.Touched()
}

// runRest runs a transaction's commands without keys, and puts their replies in their places.
func (c *client) runRest(starts []commandStart) {
	t := &c.transaction
	first := slices.IndexFunc(t.queued, func(r request) bool { return r.command.keys.step == 0 })
	if first < 0 {
		return
	}
	offset := starts[first].reply
	later := append(c.backend.Pool.Get(len(c.reply.b) - offset)[:0], c.reply.b[offset:]...)
	defer c.backend.Pool.Put(later)
	c.reply.rewind(offset)
	sent := 0
	sendUpTo := func(end int) {
		// They have fitted once, and have had their effect.
		c.reply.b, sent = append(c.backend.Pool.Grow(c.reply.b, end-sent), later[sent:end]...), end
		if len(c.reply.b) >= bufferSize {
			c.flush()
		}
	}
	for i, r := range t.queued[first:] {
		if r.command.keys.step == 0 {
			sendUpTo(starts[first+i].reply - offset)
			if err := c.runKeyless(r); err != nil {
				c.abort(err)
				return
			}
		}
	}
	sendUpTo(len(later))
}
