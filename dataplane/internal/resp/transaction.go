package resp

import (
	"bytes"
	"fmt"

	"github.com/remudadb/remuda/dataplane/internal/store"
)

// argumentCost is the memory that a queued argument or a watched key takes beside its bytes.
const argumentCost = 96

func transactionCommands() []command {
	const now = immediate | loading
	return []command{
		{name: "multi", arity: 1, flags: now | fast, summary: "Starts to queue commands.", run: multi},
		{name: "exec", arity: 1, flags: now, summary: "Runs the queued commands as one, unless a watched key has changed.", run: exec},
		{name: "discard", arity: 1, flags: now | fast, summary: "Drops the queued commands, and ends all watches.", run: discard},
		{name: "watch", arity: -2, flags: immediate | fast, keys: allKeys, syntax: "key [key ...]", summary: "Makes the next EXEC fail if a key changes before it.", run: watch},
		{name: "unwatch", arity: 1, flags: loading | fast, summary: "Ends all watches.", run: func(c *call) {
			c.client.transaction.unwatch()
			c.ok()
		}},
	}
}

// transaction is what a connection has queued and watched.
type transaction struct {
	// doomed is set once a command could not be queued.
	open, doomed bool
	queued       []request
	queue        holding

	store   *store.Store
	watch   store.Watch
	watched []store.Key
	// existed says, for each watched key, whether it had a value. Expiry is no write, but counts as a change.
	existed []bool
	watches holding
}

// holding is memory that counts against a backend's quota.
type holding struct {
	backend          *backend
	bytes, arguments int
}

// add counts arguments, or returns the error if that would pass a limit.
func (h *holding) add(b *backend, args [][]byte) (failure string) {
	size := 0
	for _, argument := range args {
		size += len(argument) + argumentCost
	}
	if h.backend == nil {
		h.backend = b
	}
	all := &h.backend.quota.queued
	if h.arguments+len(args) > 4*maxArguments || h.bytes+size-(h.arguments+len(args))*argumentCost > maxRequest {
		return fmt.Sprintf("ERR transaction is too large: the limit is %d arguments or %d bytes", 4*maxArguments, maxRequest)
	}
	if all.held.Add(int64(size)) > all.limit {
		all.held.Add(-int64(size))
		return fmt.Sprintf("OOM all transactions together are at their limit of %d bytes", all.limit)
	}
	h.backend.Budget.Charge(size)
	h.bytes, h.arguments = h.bytes+size, h.arguments+len(args)
	return ""
}

func (h *holding) release() {
	if h.backend != nil {
		h.backend.quota.queued.held.Add(-int64(h.bytes))
		h.backend.Budget.Charge(-h.bytes)
	}
	*h = holding{}
}

func (t *transaction) unwatch() {
	if t.store != nil {
		t.store.Unwatch(&t.watch)
	}
	t.watches.release()
	t.store, t.watched, t.existed = nil, nil, nil
}

func (t *transaction) dropQueue() {
	t.queue.release()
	t.queued = nil
}

// reset ends the transaction and all watches.
func (t *transaction) reset() {
	t.unwatch()
	t.dropQueue()
	t.open, t.doomed = false, false
}

// reject answers a request that does not run. In a transaction, nothing else will either.
func (c *client) reject(r request, failure string) {
	t := &c.transaction
	if r.command != nil && r.command.name == "exec" {
		t.reset()
		c.reply.fail(execAborted(failure))
		return
	}
	if c.reply.fail(failure); t.open {
		t.doomed = true
		t.dropQueue()
	}
}

func (c *client) queue(r request) {
	if t := &c.transaction; !t.doomed {
		if failure := t.queue.add(c.backend, r.args); failure != "" {
			c.reject(r, failure)
			return
		}
		t.queued = append(t.queued, request{r.command, cloneAll(r.args)})
	}
	c.reply.raw("+QUEUED\r\n")
}

func cloneAll(args [][]byte) [][]byte {
	clones, all := make([][]byte, len(args)), bytes.Join(args, nil)
	for i, argument := range args {
		clones[i], all = all[:len(argument):len(argument)], all[len(argument):]
	}
	return clones
}

func multi(c *call) {
	if t := &c.client.transaction; t.open {
		c.fail("ERR MULTI calls can not be nested")
	} else {
		t.open = true
		c.ok()
	}
}

func discard(c *call) {
	if t := &c.client.transaction; t.open {
		t.reset()
		c.ok()
	} else {
		c.fail("ERR DISCARD without MULTI")
	}
}

func watch(c *call) {
	client, t := c.client, &c.client.transaction
	if t.open {
		c.fail("ERR WATCH inside MULTI is not allowed")
		return
	}
	if failure := t.watches.add(client.backend, c.args[1:]); failure != "" {
		c.fail(failure)
		return
	}
	p := client.pipeline
	p.Keys, _ = request{c.command, cloneAll(c.args)}.appendKeys(p.Keys)
	p.Steps = append(p.Steps, store.Step{End: len(p.Keys)})
	first := len(t.watched)
	t.store, t.watched, t.existed = client.backend.Store, append(t.watched, p.Keys...), append(t.existed, make([]bool, len(p.Keys))...)
	t.store.Watch(&t.watch, p.Keys)
	client.runOne(func(tx *store.Tx) {
		for i := range t.existed[first:] {
			t.existed[first+i] = tx.Key(i).Exists()
		}
		c.ok()
	}, c.fail)
}
