package session

import (
	"context"
	"sync/atomic"

	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/wake"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

const (
	// requestOverhead is what executing a frame takes beside the frame itself.
	requestOverhead = 32 << 10
	// maxOrdinary is the largest frame that is not bulk.
	maxOrdinary = 256 << 10
	// failureCost is the memory of an unacknowledged failed write, in the
	// session's point and the copies that commits make of it.
	failureCost = 48
	// freeFailures is how many of those a session may always have.
	freeFailures = 256
)

// errFailures makes a client resume, and so acknowledge what it has.
var errFailures = &wire.Error{Temporary: true, Message: "the node holds too many failed writes that are not acknowledged"}

// quota bounds the memory that clients can make the node hold.
type quota struct {
	// Requests pass the gate of their size. A gate is held while its frame
	// arrives and its reply leaves, so one for all would let a single slow
	// transfer of a large value stop the node.
	small, ordinary, bulk *mem.Gate

	// replies is the memory of all outboxes. Above replyLimit they drop what
	// they have sent, so those at rest never hold more than that together. The
	// rest is on its way out, and at twice the limit execution waits for it.
	replies    atomic.Int64
	replyLimit int64
	drained    wake.Signal
	waiters    atomic.Int32

	// failures can't be dropped: after a crash they would pass for successes.
	failures     atomic.Int64
	failureLimit int64
}

func (q *quota) init(total int64) {
	share := min(max(total/32, 2<<20), 256<<20)
	gate := func(limit int64) *mem.Gate { return mem.NewGate(limit, new(wake.Signal)) }
	q.small, q.ordinary, q.bulk = gate(share/2), gate(share), gate(share/2)
	q.replyLimit, q.failureLimit = total/16, total/16/failureCost
}

// chargeReplies counts outbox memory, or gives it back if negative.
func (q *quota) chargeReplies(bytes int) {
	if now := q.replies.Add(int64(bytes)); now <= 2*q.replyLimit && now-int64(bytes) > 2*q.replyLimit {
		q.drained.Broadcast()
	}
}

// keepsReplies reports whether sent replies may be kept for sending again.
func (q *quota) keepsReplies() bool { return q.replies.Load() <= q.replyLimit }

// congested reports whether execution has to wait for replies to leave.
func (q *quota) congested() bool { return q.replies.Load() > 2*q.replyLimit }

// exhausted reports whether ordinary requests have to wait for memory.
func (q *quota) exhausted() bool {
	// Waiters count too: cutting off one client makes room for a moment only.
	return q.congested() || q.waiters.Load() > 0 || q.small.Contended() || q.ordinary.Contended()
}

func (q *quota) awaitDrained(ctx context.Context) error {
	q.waiters.Add(1)
	defer q.waiters.Add(-1)
	return q.drained.Until(ctx, func() bool { return !q.congested() })
}

// allowsFailures reports whether a session that has so many may risk more.
func (q *quota) allowsFailures(own int) bool {
	return own <= freeFailures || q.failures.Load() <= q.failureLimit
}
