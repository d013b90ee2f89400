package session

import (
	"github.com/remudadb/remuda/dataplane/internal/mem"
	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

const (
	// maxKept is the most of its replies that one session keeps for sending again.
	maxKept = 4 << 20
	// maxKeptValues is how much of that may be values. A read can be repeated,
	// and keeping all that a fast reader has in flight would cost it its cache.
	maxKeptValues = 256 << 10
)

// outbox holds a session's reply frames, from when they are begun until the
// client acknowledges them:
//
//	| forgotten | sent | held for a commit | being built |
type outbox struct {
	backend *backend
	buffer  []byte // the inline bytes, or from the pool
	frames  []keptFrame
	// start is where frames[0] starts, and building where the open frame does.
	start, building int
	sent            int // frames
	// next is the serial that the open frame goes on with, and last its highest.
	next, last op.Serial
	// values is the bytes of the values in the open frame.
	values int
	// dropped is set if some results were not kept, though unacknowledged.
	dropped bool

	inline [160]byte
}

type keptFrame struct {
	size, values int
	last         op.Serial
	commit       op.Commit
}

func (o *outbox) init(b *backend) { o.backend, o.buffer = b, o.inline[:0] }

func (o *outbox) free() {
	o.frames, o.start, o.building, o.sent = nil, len(o.buffer), len(o.buffer), 0
	o.moveTo(o.inline[:0])
}

// moveTo puts what is not forgotten at the start of another buffer, or of the same one.
func (o *outbox) moveTo(to []byte) {
	from := o.buffer
	o.buffer, o.building, o.start = append(to, from[o.start:]...), o.building-o.start, 0
	if cap(from) != cap(to) {
		o.backend.quota.chargeReplies(cap(to) - cap(from))
		if cap(from) > len(o.inline) {
			o.backend.Pool.Put(from)
		}
	}
}

// reserve makes room for size more bytes of results.
func (o *outbox) reserve(size int) {
	size += wire.RepliesPrefix
	if len(o.buffer)+size <= cap(o.buffer) {
		return
	}
	// Room for as much again as is moved keeps moves rare.
	kept := len(o.buffer) - o.start
	if want := 2*kept + size; want <= cap(o.buffer) || kept+size <= len(o.inline) {
		o.moveTo(o.buffer[:0])
	} else {
		o.moveTo(o.backend.Pool.Get(want)[:0])
	}
}

// add appends the results of operations with consecutive serials, but for those
// that are pending. Their values take the given bytes.
func (o *outbox) add(serial op.Serial, ops []op.Op, valueBytes int) {
	o.reserve(len(ops)*wire.MaxResultOverhead + valueBytes)
	b, next := o.buffer, o.next
	for i := range ops {
		result := &ops[i]
		if result.Status != op.Pending {
			if len(b) == o.building {
				b = wire.AppendSeek(b[:len(b)+wire.RepliesPrefix], serial)
			} else if serial != next {
				b = wire.AppendSeek(b, serial)
			}
			if b, next = wire.AppendResult(b, result), serial+1; result.Status == op.Value {
				o.values += len(result.Value)
			}
		}
		serial++
	}
	if len(b) > len(o.buffer) {
		o.buffer, o.next, o.last = b, next, max(o.last, next-1)
	}
}

// open returns the size of the frame being built.
func (o *outbox) open() int { return len(o.buffer) - o.building }

// seal ends the frame being built, which must not be empty.
func (o *outbox) seal(commit op.Commit) {
	wire.PutReplies(o.buffer[o.building:], commit, 0)
	o.frames = append(o.frames, keptFrame{o.open(), o.values, o.last, commit})
	o.building, o.values, o.last = len(o.buffer), 0, 0
}

// held returns the bytes of the sealed frames that are not sent.
func (o *outbox) held() (size int) {
	for _, f := range o.frames[o.sent:] {
		size += f.size
	}
	return size
}

// release marks the held frames up to a commit as sent, and returns their bytes.
func (o *outbox) release(durable op.Commit) []byte {
	from := o.building - o.held()
	to := from
	for ; o.sent < len(o.frames) && o.frames[o.sent].commit <= durable; o.sent++ {
		to += o.frames[o.sent].size
	}
	return o.buffer[from:to]
}

// forget drops the sent frames that are acknowledged, and then the oldest of
// the others while the session, or the node, keeps too much.
func (o *outbox) forget(answered op.Serial) {
	limit := maxKept
	if !o.backend.quota.keepsReplies() {
		limit = len(o.inline)
	}
	if len(o.buffer)-o.start > maxKeptValues {
		o.dropValues()
	}
	n := 0
	for ; n < o.sent && (o.frames[n].last < answered || len(o.buffer)-o.start > limit); n++ {
		o.dropped = o.dropped || o.frames[n].last >= answered
		o.start += o.frames[n].size
	}
	if n > 0 {
		o.frames, o.sent = o.frames[:copy(o.frames, o.frames[n:])], o.sent-n
	}
	o.shrink()
}

// dropValues takes the values out of the sent frames, if they are too many.
func (o *outbox) dropValues() {
	values := 0
	for _, f := range o.frames[:o.sent] {
		values += f.values
	}
	if values <= maxKeptValues {
		return
	}
	kept, rest := o.buffer[:o.start], o.buffer[o.start:]
	for i := range o.frames[:o.sent] {
		f, before := &o.frames[i], len(kept)
		frame := rest[:f.size]
		if rest = rest[f.size:]; f.values == 0 {
			kept = append(kept, frame...)
		} else {
			kept = wire.AppendWithoutValues(kept, frame)
		}
		f.size, f.values = len(kept)-before, 0
	}
	open := o.open()
	o.buffer = append(kept, rest...)
	o.building = len(o.buffer) - open
}

// shrink gives back memory that is far more than the frames need, since the
// session may be idle from now on.
func (o *outbox) shrink() {
	switch used := len(o.buffer) - o.start; {
	case used <= len(o.inline):
		o.moveTo(o.inline[:0])
	case cap(o.buffer) > 4*mem.Capacity(2*used):
		o.moveTo(o.backend.Pool.Get(2 * used)[:0])
	}
	if cap(o.frames) > 16*max(len(o.frames), 2) {
		o.frames = append([]keptFrame(nil), o.frames...)
	}
}
