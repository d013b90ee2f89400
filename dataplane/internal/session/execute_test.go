package session

import (
	"io"
	"math"
	"net"
	"strings"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wire"
	"github.com/remudadb/remuda/metaraft/view"
)

func TestAFailedOperationChangesNothingAndItsBatchGoesOn(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		swap, far, stray := with(on(op.CompareAndSwap, "text"), "new", 0), with(on(op.AddAt, "text"), "", 1), set("stray", "v")
		swap.Field, far.Offset, stray.Slot = []byte("other"), op.MaxValue, stray.Slot^1
		r.run(set("text", "abc"), incr("big", math.MaxInt64))
		want(t, r.run(
			incr("text", 1), on(op.IncrFloat, "text"), incr("big", 1), swap, with(on(op.SetIfAbsent, "text"), "new", 0),
			far, stray, on(op.Expire, "absent"), incr("n", 1),
		), "no-integer no-float overflow mismatch mismatch too-large wrong-slot none 1")
		want(t, r.run(get("text"), get("big"), get("stray"), get("absent")), "abc 9223372036854775807 none none")
		want(t, r.Store.Stats().Keys, 3)
	})
}

func TestAfterARejectionBatchesAreDroppedUntilTheClientStartsOver(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p := r.open()
		want(t, p.do(incr("n", 1)), "1")
		r.setView(2, view.SlotRange(1, view.Slots-1))
		p.issue(incr("n", 10), incr("n", 10))
		want(t, p.number(wire.TypeRejected), 1)
		p.view = 2
		p.issue(incr("n", 100))
		p.wantSilence()
		p.next = 1
		want(t, p.do(incr("n", 1000)), "1001")
	})
}

func TestAViewIsAcceptedWhileAllItsSlotsAreServed(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p := r.open()
		accepts := func(accepted ...view.Number) {
			t.Helper()
			for p.view = 0; p.view < 8; p.view++ {
				if len(accepted) > 0 && accepted[0] == p.view {
					want(t, p.do(get("n")), "none")
					accepted = accepted[1:]
				} else {
					p.issue(get("n"))
					p.next = p.number(wire.TypeRejected)
				}
			}
		}
		accepts(1)
		r.setView(2, view.SlotRange(0, 9))
		r.setView(3, view.SlotRange(0, 99))
		accepts(2, 3)
		r.setView(5, view.SlotRange(0, 999))
		r.setView(4, view.SlotRange(0, 99))
		accepts(5)

		scanner := r.connect()
		for _, scan := range []wire.Scan{{View: 3, To: 1}, {View: 5, To: op.PositionOf(1000, 1)}} {
			scanner.send(scan.Append(nil))
			scanner.expect(wire.TypeRejected)
		}
		scanner.send(wire.Scan{View: 5, To: op.PositionOf(1000, 0)}.Append(nil))
		scanner.expect(wire.TypePage)

		r.server.SetMap(&view.Map{Version: 6})
		accepts()
	})
}

func TestOtherKeysOvertakeAColdOneWhoseOwnOperationsKeepTheirOrder(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.run(set("cold", "5"))
		r.chill()
		p, release := r.open(), r.block(memfs.Read)
		p.issue(incr("cold", 1), with(on(op.Append, "cold"), "0", 0), incr("hot", 1))
		want(t, p.results(2, 3), "1")
		p.issue(get("cold"), set("cold", "7"), incr("cold", 1))
		p.wantSilence()
		release()
		results := wire.ParseReplies(p.expect(wire.TypeReplies))
		for _, serial := range []op.Serial{0, 1, 3, 4, 5} {
			want(t, results.Next(), true)
			if want(t, results.Serial, serial); serial == 3 {
				want(t, string(results.Value), "60")
			}
		}
		want(t, r.run(get("cold")), "8")
	})
}

func TestAHotSessionAndCommitsGoOnWhileAColdOneIsBlocked(t *testing.T) {
	inBubble(t, ackDurable, func(t *testing.T, r *rig) {
		r.run(set("cold", "0"))
		r.chill()
		cold, release := r.open(), r.block(memfs.Read)
		// That is more than may be pending, so the batch itself waits too.
		cold.issue(times(3000, incr("cold", 1))...)
		cold.wantSilence()
		want(t, strings.HasSuffix(r.run(times(500, incr("hot", 1))...), " 499 500"), true)
		release()
		want(t, strings.HasSuffix(cold.results(0, 3000), " 2999 3000"), true)
	})
}

func TestServingAllocatesNothingPerOperation(t *testing.T) {
	short, long := []op.Op{incr("n", 1)}, append(times(300, incr("n", 1)), set("k", "value"), get("k"), get("n"))
	want(t, allocationsPerBatch(t, commitsOff, short), 0)
	want(t, allocationsPerBatch(t, commitsOff, long), 0)
	want(t, allocationsPerBatch(t, ackMemory, short), 0)
	// These fill commits, and the fake file system allocates for each block of those.
	if n := allocationsPerBatch(t, ackMemory, long); n > len(long)/20 {
		t.Errorf("with commits on, %d operations take %d allocations", len(long), n)
	}
}

// allocationsPerBatch uses a real socket, since a pipe allocates for each deadline.
func allocationsPerBatch(t *testing.T, o options, ops []op.Op) int {
	// Each tick allocates, so a slow machine would count more for the same batches.
	o.tick = whenUrged
	r := newRig(t, o, memfs.New())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	want(t, err, nil)
	go func() { _ = r.server.Serve(listener) }()
	socket, err := net.Dial("tcp", listener.Addr().String())
	want(t, err, nil)
	defer socket.Close()
	in := make([]byte, 1<<20)
	exchange := func(request []byte, answer wire.Type) {
		_, err := socket.Write(request)
		for kind := wire.Type(0); kind != answer && err == nil; {
			if _, err = io.ReadFull(socket, in[:wire.HeaderSize]); err == nil {
				var size int
				kind, size, _ = wire.ParseHeader(in)
				_, err = io.ReadFull(socket, in[:size])
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	exchange(wire.Hello{Node: nodeID}.Append(wire.AppendPreamble(nil)), wire.TypeWelcome)

	header := wire.Batch{View: 1}
	batch := batchOf(header, ops...)
	return int(testing.AllocsPerRun(1000, func() {
		header.Answered = header.First
		header.Put(batch)
		exchange(batch, wire.TypeReplies)
		header.First += op.Serial(len(ops))
	}))
}
