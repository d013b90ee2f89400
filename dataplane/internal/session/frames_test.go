package session

import (
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func claim(kind wire.Type, size uint32) []byte {
	return append(binary.LittleEndian.AppendUint32(nil, size), byte(kind))
}

func framed(kind wire.Type, body ...byte) []byte {
	return append(claim(kind, uint32(len(body))), body...)
}

// rawBatch is a session's first batch, with the given bytes for operations.
func rawBatch(ops ...byte) []byte {
	return framed(wire.TypeBatch, append(batchOf(wire.Batch{View: 1})[wire.HeaderSize:], ops...)...)
}

type badInput struct {
	name, reason string
	bytes        []byte
}

var badRequests = []badInput{
	{"type zero", "unknown type", claim(0, 0)},
	{"an unknown type", "unknown type", claim(200, 0)},
	{"a node's frame", "not expected", claim(wire.TypeReplies, wire.MaxBody)},
	{"a batch", "not expected", claim(wire.TypeBatch, wire.MaxBody)},
	{"a sync", "not expected", wire.AppendNumber(nil, wire.TypeSync, op.Commit(0))},
	{"a bye", "not expected", framed(wire.TypeBye)},
	{"a huge hello", "limit of 4096", claim(wire.TypeHello, wire.MaxControlBody+1)},
	{"a huge scan", "limit of 4096", claim(wire.TypeScan, 1<<32-1)},
	{"a short hello", "malformed", framed(wire.TypeHello, 1)},
	{"a new session with answers", "malformed", wire.Hello{Node: nodeID, Answered: 1}.Append(nil)},
	{"a new session with a counter", "malformed", wire.Hello{Node: nodeID, Session: op.SessionID{Counter: 1}}.Append(nil)},
	{"a map request with a body", "malformed", framed(wire.TypeGetMap, 1)},
	{"an empty scan", "malformed", wire.Scan{View: 1, From: 5, To: 5}.Append(nil)},
	{"a scan past the end", "malformed", wire.Scan{View: 1, To: op.End + 1}.Append(nil)},
	{"a long glob", "malformed", wire.Scan{View: 1, To: 1, Glob: make([]byte, wire.MaxGlob+1)}.Append(nil)},
}

var badSessionFrames = []badInput{
	{"a second hello", "not expected", wire.Hello{Node: nodeID}.Append(nil)},
	{"a scan", "not expected", wire.Scan{View: 1, To: 1}.Append(nil)},
	{"a huge batch", "over the limit", claim(wire.TypeBatch, wire.MaxBody+1)},
	{"a huge sync", "limit of 4096", claim(wire.TypeSync, wire.MaxControlBody+1)},
	{"a long sync", "malformed", framed(wire.TypeSync, make([]byte, 1000)...)},
	{"a sync of the future", "has not begun", wire.AppendNumber(nil, wire.TypeSync, op.Commit(1000))},
	{"a bye with a body", "malformed", framed(wire.TypeBye, 1)},
	{"a short batch", "malformed", framed(wire.TypeBatch, 1, 2, 3)},
	{"a gap in the serials", "starts at serial 1", batchOf(wire.Batch{View: 1, First: 1}, incr("n", 1))},
	{"an answer from the future", "is acknowledged", batchOf(wire.Batch{View: 1, Answered: 1}, incr("n", 1))},
	{"an unknown code", "malformed", rawBatch(99, 0, 0, 1, 'n', 0, 0)},
	{"an unknown slot", "malformed", rawBatch(byte(op.Get), 0, 64, 1, 'n')},
	{"a key cut short", "malformed", rawBatch(byte(op.Get), 0, 0, 9, 'n')},
	{"a long key", "malformed", batchOf(wire.Batch{View: 1}, get(strings.Repeat("k", op.MaxKey+1)))},
	{"a value that is only claimed", "malformed", rawBatch(byte(op.Append), 0, 0, 1, 'n', 0xff, 0xff, 0xff, 0x07)},
}

func TestABadFrameEndsItsConnectionOnly(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		bystander, sessions := r.open(), 1
		try := func(p *peer, bad badInput) {
			t.Log(bad.name)
			p.send(bad.bytes)
			p.refused(false, bad.reason)
			r.wantCounts(1, sessions)
			r.wantBuffers(0)
			want(t, bystander.do(get("n")), "none")
			bystander.acknowledge(bystander.next)
		}
		try(r.dial().listen(), badInput{"another protocol", "native protocol", []byte("GET / HTTP/1.1\r\n")})
		try(r.dial().listen(), badInput{"another version", "version 2", []byte("\xD7RMD\x02\x00\x00\x00")})
		for _, bad := range badRequests {
			try(r.connect(), bad)
		}
		for _, bad := range badSessionFrames {
			sessions++
			try(r.open(), bad)
		}
	})
}

func TestOperationsBeforeAMalformedOneAreExecutedAndAnswered(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p, add := r.open(), incr("n", 1)
		p.send(rawBatch(slices.Concat(wire.AppendOp(nil, &add), []byte{99, 0, 0, 0}, wire.AppendOp(nil, &add))...))
		want(t, p.results(0, 1), "1")
		p.refused(false, "malformed")
		want(t, r.run(get("n")), "1")
	})
}

func TestAClientMayNotRunPastItsWindow(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p := r.open()
		p.do(times(wire.Window, incr("n", 1))...)
		p.issue(incr("n", 1))
		p.refused(false, "65536 unacknowledged")
		want(t, r.run(get("n")), "65536")
	})
}

func TestAFrameThatStopsComingTimesOutButAnIdleConnectionDoesNot(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		idle, mute, inHeader, inBody := r.open(), r.dial().listen(), r.open(), r.open()
		inHeader.send([]byte{1})
		inBody.send(claim(wire.TypeBatch, 1<<20))
		for _, p := range []*peer{mute, inHeader, inBody} {
			p.refused(true, "took over 10s")
		}
		r.wantBuffers(0)
		time.Sleep(10 * ioTimeout)
		want(t, idle.do(get("n")), "none")
	})
}

func TestFramesMayBeSplitAtEveryByte(t *testing.T) {
	long := strings.Repeat("v", 300)
	stream := slices.Concat(
		wire.Hello{Node: nodeID}.Append(wire.AppendPreamble(nil)),
		batchOf(wire.Batch{View: 1}, set("n", "5"), incr("n", 1)),
		batchOf(wire.Batch{View: 1, First: 2}, set("k", long), get("k"), incr("n", 1000)),
		batchOf(wire.Batch{View: 1, First: 5}, on(op.Delete, "k"), get("k")),
	)
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		for at := 1; at < len(stream); at++ {
			p := r.dial().listen()
			p.send(stream[:at])
			p.send(stream[at:])
			p.expect(wire.TypeWelcome)
			want(t, p.results(0, 7), "ok 6 ok "+long+" 1006 ok none")
			p.bye()
		}
	})
}

// The bytes follow a preamble, with and without a Hello between.
func FuzzServer(f *testing.F) {
	for _, bad := range slices.Concat(badRequests, badSessionFrames) {
		f.Add(bad.bytes[:min(len(bad.bytes), 200)])
	}
	f.Add(wire.Scan{View: 1, To: op.End, Values: true, Glob: []byte("*[a-z]")}.Append(framed(wire.TypeGetMap)))
	f.Add(slices.Concat(
		batchOf(wire.Batch{View: 1}, set("k", "1"), incr("k", 2), with(on(op.AddAt, "a"), "", 1), with(on(op.Append, "k"), "x", 0), get("k")),
		wire.AppendNumber(nil, wire.TypeSync, op.Commit(1)), batchOf(wire.Batch{View: 2, First: 5, Answered: 3}, get("k")), framed(wire.TypeBye),
	))
	r := newRig(f, options{interval: time.Millisecond}, memfs.New())
	f.Fuzz(func(t *testing.T, input []byte) {
		r := *r
		r.t = t
		for _, p := range []*peer{r.dial(), r.openDeaf()} {
			go func() { _, _ = io.Copy(io.Discard, p.socket) }()
			if p.id == (op.SessionID{}) {
				_, _ = p.socket.Write(wire.AppendPreamble(nil))
			}
			_, _ = p.socket.Write(input) // The node may hang up at any point.
			p.hangUp()
		}
		want(t, r.run(set("{probe} of the fuzz target", "1"), incr("{probe} of the fuzz target", 1)), "ok 2")
	})
}

func TestAStoppingNodeAnswersWhatItHasTakenUp(t *testing.T) {
	inBubble(t, ackDurable, func(t *testing.T, r *rig) {
		p, release := r.open(), r.block(memfs.Sync)
		p.issue(incr("n", 1))
		synctest.Wait()
		go r.server.Close()
		p.wantSilence()
		release()
		want(t, p.results(0, 1), "1")
		p.refused(true, "stopping")
	})
}
