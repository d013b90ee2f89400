package resp

import (
	"context"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/metaraft/view"
)

// runAll runs the whole requests that input starts with, and returns the rest.
func (c *client) runAll(input []byte) (rest []byte, err error) {
	last, count := c.last.Load(), 0
	for !c.quitting && err == nil {
		if c.locked {
			if err = checkLocked(input); err != nil {
				break
			}
		}
		var size int
		first := len(c.args)
		if c.args, size, err = c.parser.parse(input, c.args); size == 0 {
			break
		}
		if input = input[size:]; len(c.args) == first {
			continue
		}
		r := request{args: c.args[first:]}
		var failure string
		if r.command, failure = resolve(r.args, last); c.locked && failure == "" {
			failure = lockedOut(r.command)
		}
		if last, count = r.command, count+1; failure == "" && c.enqueue(r) {
			if len(c.pipeline.Keys) >= ordinaryKeys {
				err = c.runQueued()
			}
			continue
		}
		c.last.Store(last)
		if err = c.runQueued(); err == nil {
			err = c.runAlone(r, failure)
		}
	}
	c.last.Store(last)
	c.server.commands.Add(int64(count))
	if failure := c.runQueued(); failure != nil {
		return nil, failure
	}
	return input, err
}

// enqueue adds an ordinary command with keys to the pipeline, and reports whether it is one.
func (c *client) enqueue(r request) bool {
	if r.command.keys.step == 0 || r.command.flags&immediate != 0 || c.transaction.open || c.pipeline == nil || len(r.args) > ordinaryKeys {
		return false
	}
	p := c.pipeline
	first := len(p.Keys)
	var ok bool
	if p.Keys, ok = r.appendKeys(p.Keys); !ok {
		p.Keys = p.Keys[:first]
		return false
	}
	c.addStep(r, first)
	return true
}

// addStep makes the pipeline's keys from first on a step.
func (c *client) addStep(r request, first int) {
	p := c.pipeline
	p.Steps = append(p.Steps, store.Step{First: first, End: len(p.Keys), Blind: r.command.blind != nil && r.command.blind(r.args)})
	c.requests = append(c.requests, r)
}

// appendKeys fails if a key is over the limit.
func (r request) appendKeys(keys []store.Key) (_ []store.Key, ok bool) {
	for i, end := r.command.keys.first, r.command.keys.end(len(r.args)); i < end; i += r.command.keys.step {
		if len(r.args[i]) > op.MaxKey {
			return keys, false
		}
		keys = append(keys, store.Key{Bytes: r.args[i], Slot: view.SlotOf(r.args[i])})
	}
	return keys, true
}

var errKeyTooLarge = fmt.Sprintf("ERR key is too large: the limit is %d bytes", op.MaxKey)

// runQueued runs the pipeline, and empties it.
func (c *client) runQueued() (err error) {
	if len(c.requests) > 0 {
		err = c.runSteps(c.workspace, func(failure string) { c.reply.fail(failure) })
	}
	c.requests, c.args = c.requests[:0], c.args[:0]
	return err
}

// runAlone deals with a request that is no ordinary step, once all before it have run.
func (c *client) runAlone(r request, failure string) error {
	if len(c.reply.b) >= bufferSize {
		c.flush()
	}
	if failure == "" && len(r.args) > ordinaryKeys {
		if err := c.enlarge(); err != nil {
			return err
		}
	}
	var keys []store.Key
	if failure == "" {
		var err error
		if keys, failure, err = c.admit(r); err != nil {
			return err
		}
	}
	switch {
	case failure != "":
		c.reject(r, failure)
	case c.transaction.open && r.command.flags&immediate == 0:
		c.queue(r)
	case len(keys) > 0 && r.command.flags&immediate == 0:
		c.pipeline.Keys = keys
		c.addStep(r, 0)
		return c.runQueued()
	default:
		return c.runKeyless(r)
	}
	return nil
}

// admit returns a request's keys, or why it can't run here. They lie in the pipeline's memory, which must be empty.
func (c *client) admit(r request) (keys []store.Key, failure string, err error) {
	if c.transaction.open && r.command.flags&noMulti != 0 {
		return nil, "ERR Command not allowed inside a transaction", nil
	}
	if c.pipeline != nil {
		keys = c.pipeline.Keys
	}
	keys, ok := r.appendKeys(keys)
	if !ok {
		return nil, errKeyTooLarge, nil
	}
	if len(keys) > 0 {
		failure, err = c.route(keys)
	}
	if failure == "" && c.pipeline == nil && r.command.flags&loading == 0 {
		failure = c.server.notServing()
	}
	return keys, failure, err
}

// runKeyless runs a command outside any latches.
func (c *client) runKeyless(r request) error {
	for {
		mark := len(c.reply.b)
		c.call.command, c.call.args, c.call.tx = r.command, r.args, nil
		if r.command.run(&c.call); !c.reply.overflowed {
			return context.Cause(c.ctx)
		}
		c.reply.rewind(mark)
		if failure, err := c.makeRoom(true); failure != "" || err != nil {
			c.reply.fail(failure)
			return err
		}
	}
}
