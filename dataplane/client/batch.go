package client

import (
	"encoding/binary"
	"sync"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

// entry is what a batch knows of one operation beside its encoding.
type entry struct {
	done Callback
	// start is where the operation begins in the batch's frame.
	start uint32
	code  op.Code
	// status is Pending until the node has answered.
	status op.Status
	// replay marks a write whose callback ran before a crash undid it.
	replay bool
}

const (
	entryBytes = 16
	// maxOpOverhead is the most that an operation takes beside its key and values.
	maxOpOverhead = 24
)

// wrote reports whether the node has answered that the operation changed its key.
func (e *entry) wrote() bool {
	return e.code.Writes() && e.status != op.Pending && !e.status.NoEffect()
}

// generation counts a session's calls of Sync, from one. Each waits for the
// operations of its own generation and earlier ones.
type generation uint64

// batch holds operations as the frame that carries them, from when they are
// issued until they can no longer need a replay.
type batch struct {
	frame   []byte
	entries []entry
	// born is the earliest generation among the operations.
	born generation
	// replays counts the entries that are marked replay.
	replays int

	// These hold once the batch is sent.
	view       view.Number
	first      op.Serial
	unanswered int
	// commit makes the writes answered so far durable. It is zero without any.
	commit op.Commit
}

// end returns the serial after the batch's last.
func (b *batch) end() op.Serial { return b.first + op.Serial(len(b.entries)) }

func (b *batch) footprint() int { return cap(b.frame) + cap(b.entries)*entryBytes }

func (b *batch) fits(ops, bytes int) bool {
	return len(b.entries)+ops <= cap(b.entries) && len(b.frame)+bytes <= cap(b.frame)
}

// encoded returns the bytes of operation i.
func (b *batch) encoded(i int) []byte {
	if i+1 < len(b.entries) {
		return b.frame[b.entries[i].start:b.entries[i+1].start]
	}
	return b.frame[b.entries[i].start:]
}

// slot returns the slot of operation i, which follows its one-byte code. A move
// looks at every operation that is not yet durable, too many to decode.
func (b *batch) slot(i int) view.Slot {
	return view.Slot(binary.LittleEndian.Uint16(b.frame[b.entries[i].start+1:]))
}

// decode sets o to operation i.
func (b *batch) decode(i int, o *op.Op) {
	if _, err := wire.ParseOp(b.frame[b.entries[i].start:], o); err != nil {
		panic("remuda client: a batch holds an operation that it cannot decode")
	}
}

// add appends an encoded operation, which must fit.
func (b *batch) add(e entry, encoded []byte) {
	if e.start = uint32(len(b.frame)); e.replay {
		b.replays++
	}
	b.entries, b.frame = append(b.entries, e), append(b.frame, encoded...)
}

// absorb appends the operations of the answered batch that follows b, if they
// fit and become durable together. Otherwise a caller that waits for each
// answer would fill the replay buffer with nearly empty batches.
func (b *batch) absorb(next *batch) bool {
	if next.commit != 0 && next.commit != b.commit || !b.fits(len(next.entries), len(next.frame)-wire.BatchPrefix) {
		return false
	}
	for i, e := range next.entries {
		b.add(e, next.encoded(i))
	}
	b.born = min(b.born, next.born)
	return true
}

// queue holds operations that have no serials yet, oldest first. None of its
// batches is empty, and the last one takes new operations.
type queue []*batch

// arena recycles a session's batches, and counts the memory of those in use.
type arena struct {
	batchBytes int
	usedBytes  int
	spare      sync.Pool
}

// extend appends to q an empty batch with room for an operation of the given size.
func (a *arena) extend(q *queue, size int, born generation) *batch {
	b, _ := a.spare.Get().(*batch)
	if b == nil {
		b = &batch{entries: make([]entry, 0, a.batchBytes/entryBytes)}
	}
	if need := wire.BatchPrefix + max(size, a.batchBytes); cap(b.frame) < need {
		b.frame = make([]byte, need)
	}
	*b = batch{frame: b.frame[:wire.BatchPrefix], entries: b.entries[:0], born: born}
	a.usedBytes += b.footprint()
	*q = append(*q, b)
	return b
}

// requeue copies operation i of a batch to the end of q.
func (a *arena) requeue(q *queue, from *batch, i int) {
	e, encoded := from.entries[i], from.encoded(i)
	e.replay, e.status = e.replay || e.wrote(), op.Pending
	if n := len(*q); n == 0 || !(*q)[n-1].fits(1, len(encoded)) {
		a.extend(q, len(encoded), from.born)
	}
	last := (*q)[len(*q)-1]
	last.add(e, encoded)
	last.born = min(last.born, from.born)
}

func (a *arena) free(b *batch) {
	a.usedBytes -= b.footprint()
	if cap(b.frame) <= maxRecycledBytes {
		a.spare.Put(b)
	}
}
