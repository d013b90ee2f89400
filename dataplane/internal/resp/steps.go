package resp

import (
	"context"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

// runSteps runs the pipeline's steps, and resets it. Each gets its program's reply, or is passed to fail.
func (c *client) runSteps(program store.Program, fail func(failure string)) error {
	p := c.pipeline
	defer p.Reset()
	for step := 0; step < len(p.Steps); {
		c.step = -1
		stopped, status, err := p.Run(c.ctx, step, program)
		if step = stopped; step == len(p.Steps) {
			break
		}
		overflowed := c.reply.overflowed
		if c.step == step {
			c.reply.rewind(c.mark)
		}
		var failure string
		switch {
		case err != nil:
		case status == op.WrongSlot:
			failure, err = c.redirect(p.Keys[p.Steps[step].First:p.Steps[step].End])
		case status != op.OK:
			failure = refusal(status)
		default:
			failure, err = c.makeRoom(overflowed)
		}
		if err != nil {
			return err
		}
		if failure != "" {
			if c.reply.limit-len(c.reply.b) < bufferSize {
				c.flush()
			}
			fail(failure)
			step++
		}
	}
	return context.Cause(c.ctx)
}

// Run implements store.Program.
func (w *workspace) Run(step int, tx *store.Tx) bool {
	if !w.begin(step) {
		return false
	}
	r := &w.requests[step]
	w.call.command, w.call.args, w.call.tx, w.call.firstKey = r.command, r.args, tx, 0
	r.command.run(&w.call)
	return !w.reply.overflowed
}

// begin drops the reply of an earlier attempt at a step. It fails if replies should be sent first.
func (w *workspace) begin(step int) bool {
	if step != w.step {
		w.step, w.mark = step, len(w.reply.b)
	}
	w.reply.rewind(w.mark)
	return w.mark < bufferSize-bufferSize/8
}

// oneStep is the program of a pipeline with one step.
type oneStep struct {
	*workspace
	run func(*store.Tx)
}

func (o oneStep) Run(step int, tx *store.Tx) bool {
	if !o.begin(step) {
		return false
	}
	o.run(tx)
	return !o.reply.overflowed
}

func (c *client) runOne(run func(*store.Tx), fail func(failure string)) {
	if err := c.runSteps(oneStep{c.workspace, run}, fail); err != nil {
		c.abort(err)
	}
}

// makeRoom follows a reply that was not begun or did not fit. It returns an error for the command if nothing can help.
func (c *client) makeRoom(overflowed bool) (failure string, err error) {
	switch {
	case len(c.reply.b) > 0:
		c.flush()
		return "", context.Cause(c.ctx)
	case overflowed && c.large:
		return fmt.Sprintf("ERR reply is too large: the limit is %d bytes", c.reply.limit), nil
	}
	return "", c.enlarge()
}

// refusal returns the error for a status with which the store has refused a write or failed a read.
func refusal(status op.Status) string {
	switch status {
	case op.MemoryFull:
		return "OOM command not allowed when used memory > 'maxmemory'."
	case op.DiskFull:
		return "MISCONF Errors writing to disk: the node's disk is full"
	case op.TooLarge:
		return fmt.Sprintf("ERR too large: a value may have %d bytes, and those that one command or transaction reads from disk or writes %d", op.MaxValue, store.MaxStepBytes)
	default:
		return "MISCONF Errors reading or writing the disk: remuda status has the cause"
	}
}
