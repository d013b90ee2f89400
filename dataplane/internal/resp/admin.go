package resp

import (
	"context"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/number"
	"github.com/remudadb/remuda/dataplane/internal/store"
)

const errSaving = "ERR Background save already in progress"

func serverCommands() []command {
	return []command{
		{name: "info", arity: -1, flags: loading, syntax: "[section ...]", summary: "Returns the node's figures.", run: info},
		commandCommand(),
		container("config", "Reads settings.",
			command{name: "config|get", arity: -3, flags: admin | loading, syntax: "pattern [pattern ...]", summary: "Returns the node's settings, under Redis's names.", run: configGet}),
		{name: "time", arity: 1, flags: fast | loading, summary: "Returns the node's clock, in seconds and microseconds.", run: func(c *call) {
			now := time.Now()
			c.array(2)
			c.texts(strconv.FormatInt(now.Unix(), 10), strconv.Itoa(now.Nanosecond()/1000))
		}},
		{name: "save", arity: 1, flags: admin | noMulti, summary: "Takes a checkpoint.", run: save},
		{name: "bgsave", arity: -1, flags: admin, syntax: "[SCHEDULE]", summary: "Starts a checkpoint.", run: saveInBackground},
		{name: "lastsave", arity: 1, flags: fast | loading, summary: "Returns when SAVE or BGSAVE last succeeded, or else when the node started.", run: func(c *call) {
			c.int(c.client.server.saved.Load())
		}},
		{name: "waitaof", arity: 4, syntax: "numlocal numreplicas timeout", summary: "Waits until the node's writes so far are durable.", run: waitDurable},
		container("function", "Stands in for Redis's functions, of which there are none.",
			command{name: "function|flush", arity: -2, flags: write, syntax: "[ASYNC | SYNC]", summary: "Does nothing, as there are no functions.", run: functionFlush}),
	}
}

func (s *Server) checkpoint(ctx context.Context, st *store.Store) error {
	err := st.Checkpoint(ctx)
	if s.saveFailed.Store(err != nil); err == nil {
		s.saved.Store(time.Now().Unix())
	}
	return err
}

func save(c *call) {
	if s := c.client.server; s.saving.Load() {
		c.fail(errSaving)
	} else {
		c.beforeWaiting()
		c.answer(s.checkpoint(c.client.ctx, c.client.backend.Store))
	}
}

func saveInBackground(c *call) {
	s, st, stopping := c.client.server, c.client.backend.Store, c.client.stopping
	switch {
	case len(c.args) > 2 || len(c.args) == 2 && !is(c.args[1], "schedule"):
		c.fail(errSyntax)
	case s.saving.Swap(true):
		c.fail(errSaving)
	default:
		c.client.background.Go(func() {
			defer s.saving.Store(false)
			_ = s.checkpoint(stopping, st) // INFO tells of a failure.
		})
		c.status("Background saving started")
	}
}

// waitDurable does not wait for replicas, since none can ever come.
func waitDurable(c *call) {
	local, ok := c.integer(1)
	if !ok {
		return
	}
	replicas, replicasOK := number.ParseInt(c.args[2])
	timeout, timeoutOK := number.ParseInt(c.args[3])
	switch {
	case local != 0 && local != 1:
		c.fail("ERR value is out of range, value must between 0 and 1")
	case !replicasOK || replicas < 0:
		c.fail("ERR value is out of range, must be positive")
	case !timeoutOK:
		c.fail("ERR timeout is not an integer or out of range")
	case timeout < 0:
		c.fail("ERR timeout is negative")
	default:
		st := c.client.backend.Store
		commit := st.Latest()
		if local == 1 {
			if err := c.awaitCommit(timeout); err != nil && !errors.Is(err, context.DeadlineExceeded) {
				c.answer(err)
				return
			}
		}
		c.array(2)
		c.bool(st.Durable() >= commit)
		c.int(0)
	}
}

// awaitCommit waits for at most so many milliseconds, unless they are zero.
func (c *call) awaitCommit(timeout int64) error {
	st, ctx := c.client.backend.Store, c.client.ctx
	if timeout > 0 && timeout < math.MaxInt64/int64(time.Millisecond) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(timeout)*time.Millisecond)
		defer cancel()
	}
	c.beforeWaiting()
	return st.AwaitDurable(ctx, st.Latest())
}

func functionFlush(c *call) {
	switch {
	case len(c.args) > 3:
		c.failf("ERR unknown subcommand or wrong number of arguments for '%s'. Try FUNCTION HELP.", c.args[1])
	case len(c.args) == 3 && !isFlushMode(c.args[2]):
		c.fail("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	default:
		c.ok()
	}
}
