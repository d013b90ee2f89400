package resp

import (
	"context"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wake"
)

const (
	// bufferSize is that of a connection's buffers for requests and for replies,
	// and so the size at which replies are sent before the last command has run.
	bufferSize = 32 << 10
	// An ordinary request or reply takes at most maxOrdinary bytes, and names at
	// most ordinaryKeys keys. Any other is large, and has to pass the gate for those.
	maxOrdinary  = 4 * bufferSize
	ordinaryKeys = 256
	// workWeight and largeWeight are what a connection at work counts for at those gates.
	workWeight  = 4 * bufferSize
	largeWeight = 3 * op.MaxValue
)

// quota bounds the memory that clients can make the node hold.
type quota struct {
	work, large *mem.Gate
	// waiting counts the connections at either gate.
	waiting atomic.Int32
	// maxReply bounds the reply to one command or transaction.
	maxReply int
	// backlog is the replies that clients have not taken, and queued what their
	// transactions and watches hold.
	backlog, queued tally
}

// tally is an amount of memory with a limit.
type tally struct {
	held  atomic.Int64
	limit int64
}

func (t *tally) over() bool { return t.held.Load() > t.limit }

// enter waits until one of the gates admits a connection.
func (q *quota) enter(ctx context.Context, gate *mem.Gate, weight int) error {
	if gate.TryEnter(weight) {
		return nil
	}
	q.waiting.Add(1)
	defer q.waiting.Add(-1)
	return gate.Enter(ctx, weight)
}

// congested reports whether any connection waits for memory.
func (q *quota) congested() bool { return q.waiting.Load() > 0 }

func (q *quota) init(total int64) {
	q.work, q.large = mem.NewGate(max(total/16, 2<<20), new(wake.Signal)), mem.NewGate(total/8, new(wake.Signal))
	q.maxReply = int(min(max(total/8, maxRequest), 512<<20))
	q.backlog.limit, q.queued.limit = total/16, max(total/16, maxRequest)
}
