package session

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rs/zerolog"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

// crowdMemory is the most that a crowd of misbehaving clients may hold.
const crowdMemory = rigMemory / 4

var mediumValue = strings.Repeat("m", 30<<10)

func crowd(n int, open func() *peer) (peers []*peer) {
	for range n {
		peers = append(peers, open())
	}
	return peers
}

// fill gives each of n keys, named by their numbers, the medium value.
func (r *rig) fill(n int) {
	var ops []op.Op
	for i := range n {
		ops = append(ops, set(fmt.Sprint(i), mediumValue))
	}
	r.run(ops...)
	r.commit()
}

func liveHeap() int64 {
	synctest.Wait()
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestConnectionsAreLimitedByMemory(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		for r.Store.Reserve(connectionCost) {
		}
		r.Store.Reserve(-2 * connectionCost)
		first, second := r.open(), r.open()
		r.connect().refused(true, "limit of connections, with 2")
		want(t, first.do(get("n")), "none")
		second.bye()
		synctest.Wait()
		want(t, r.run(get("n")), "none")
	})
}

func TestANodeWithoutAStoreLimitsConnectionsAndTellsTheMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, server: NewServer(nodeID, &fakeCluster{}, nil, zerolog.Nop())}
		defer r.server.Close()
		ask := func(p *peer, request []byte) *peer { p.send(request); return p }
		ask(r.connect(), framed(wire.TypeGetMap)).refused(true, "not joined")
		r.setView(1, allSlots)
		ask(r.connect(), wire.Hello{Node: nodeID}.Append(nil)).refused(true, "not serving")
		synctest.Wait()
		for _, p := range crowd(maxUncharged, r.connect) {
			ask(p, framed(wire.TypeGetMap)).expect(wire.TypeMap)
		}
		r.connect().refused(true, "limit of connections")
	})
}

func TestTheOldestSessionsWithoutAConnectionMakeRoom(t *testing.T) {
	inBubble(t, ackMemory, func(_ *testing.T, r *rig) {
		const limit = rigMemory / (64 << 10)
		peers := crowd(limit+1, r.open)
		for _, p := range peers {
			p.hangUp()
			synctest.Wait()
		}
		r.wantCounts(0, limit)
		r.resume(peers[0], wire.Expired)
		r.resume(peers[1], wire.Resumed)
	})
}

func TestASessionKeepsNoMoreBufferThanItsRepliesNeed(t *testing.T) {
	inBubble(t, ackMemory, func(_ *testing.T, r *rig) {
		p := r.open()
		p.do(times(100, get("absent"))...)
		r.wantBuffers(0)
		p.do(times(60_000, get("absent"))...)
		p.do(times(200, get("absent"))...)
		p.acknowledge(p.next - 200)
		r.wantBuffers(4 << 10)
		p.acknowledge(p.next)
		r.wantBuffers(0)
	})
}

func TestClientsThatNeverAcknowledgeHoldBoundedMemory(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.run(set("medium", mediumValue))
		for _, p := range crowd(100, r.open) {
			p.do(times(20, get("medium"))...)
		}
		r.wantBuffers(crowdMemory)

		// A failed write must be remembered until it is acknowledged.
		failures, peers := times(60_000, on(op.Delete, "absent")), crowd(40, r.open)
		before := liveHeap()
		for _, p := range peers {
			p.issue(failures...)
			for synctest.Wait(); len(p.in) > 0; {
				<-p.in
			}
		}
		if grown := liveHeap() - before; grown > crowdMemory/2 {
			t.Fatalf("failed writes hold %d bytes", grown)
		}

		// Meanwhile a client that does acknowledge gets through.
		p := r.open()
		for p.next < 2000 {
			p.issue(failures[:2000]...)
			var kinds []wire.Type
			for f := range p.in {
				kinds = append(kinds, f.kind)
				for results := wire.ParseReplies(f.body); f.kind == wire.TypeReplies && results.Next(); {
					p.answered++
				}
			}
			want(t, fmt.Sprint(kinds), fmt.Sprint([]wire.Type{wire.TypeReplies, wire.TypeError}))
			p, _ = r.resume(p, wire.Resumed)
		}
	})
}

func TestClientsThatNeverReadHoldBoundedMemoryAndNotForLong(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.fill(200)
		for i, p := range crowd(200, r.openDeaf) {
			p.issue(times(40, get(fmt.Sprint(i)))...)
		}
		r.wantBuffers(crowdMemory)
		start := time.Now()
		want(t, r.run(incr("n", 1)), "1")
		if waited := time.Since(start); waited >= ioTimeout {
			t.Errorf("another session waited for %v of the bubble's time", waited)
		}
		time.Sleep(2 * ioTimeout)
		r.wantCounts(0, 200)
	})
}

func TestRepliesHeldForACommitHoldBoundedMemory(t *testing.T) {
	inBubble(t, ackDurable, func(t *testing.T, r *rig) {
		r.fill(300)
		peers, release := crowd(300, r.open), r.block(memfs.Sync)
		for i, p := range peers {
			p.issue(incr(fmt.Sprint("{", i, "}n"), 1), get(fmt.Sprint(i)), get(fmt.Sprint(i)))
		}
		r.wantBuffers(crowdMemory)
		release()
		for _, p := range peers {
			want(t, p.results(0, 3), "1 "+mediumValue+" "+mediumValue)
		}
	})
}

func TestHeldRepliesOfBrokenConnectionsHoldBoundedMemory(t *testing.T) {
	inBubble(t, ackDurable, func(t *testing.T, r *rig) {
		r.run(set("medium", mediumValue))
		peers, release := crowd(300, r.openDeaf), r.block(memfs.Sync)
		for _, p := range peers {
			p.issue(incr("n", 1), get("medium"), get("medium"))
			synctest.Wait()
			// Failing to answer this tells the node that the connection is gone.
			p.send(wire.AppendNumber(nil, wire.TypeSync, op.Commit(0)))
			synctest.Wait()
			p.hangUp()
			synctest.Wait()
		}
		r.wantBuffers(crowdMemory)
		p, _ := r.resume(peers[299], wire.Resumed)
		p.wantSilence()
		release()
		want(t, p.results(0, 3), "lost lost lost")
		want(t, p.do(get("n")), "300")
	})
}

func TestStalledWritersHoldBoundedMemory(t *testing.T) {
	inBubble(t, commitsOff, func(t *testing.T, r *rig) {
		peers, release := crowd(1500, r.open), r.block(memfs.Sync)
		r.run(incr("n", 1))
		r.Store.Urge(r.Store.Latest())
		before := liveHeap()
		for i, p := range peers {
			p.issue(incr(fmt.Sprint(i), 1))
		}
		if grown := liveHeap() - before; grown > crowdMemory/4 {
			t.Errorf("stalled writers hold %d bytes", grown)
		}
		peers[0].wantSilence()
		release()
		for _, p := range peers {
			want(t, p.results(0, 1), "1")
		}
	})
}

func TestASlowLargeFrameOrScanHoldsUpNoOrdinaryBatch(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.run(set("large", strings.Repeat("l", 8<<20)))
		r.commit()
		served := func() {
			t.Helper()
			synctest.Wait()
			start := time.Now()
			r.run(times(1000, get("absent"))...)
			want(t, time.Since(start), 0)
		}
		slow := r.open()
		slow.send(claim(wire.TypeBatch, op.MaxValue))
		served()
		slow.hangUp()

		for _, p := range crowd(8, r.dial) {
			p.send(wire.Scan{View: 1, To: op.End, Values: true}.Append(wire.AppendPreamble(nil)))
		}
		r.wantBuffers(crowdMemory)
		served()
	})
}

func TestSessionsThatWaitOnlyForACommitTakeNoGoroutine(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		peers := crowd(2*maxHeralded, r.open)
		before := runtime.NumGoroutine()
		for _, p := range peers {
			p.do(incr("n", 1))
		}
		if synctest.Wait(); runtime.NumGoroutine() > before+len(peers)/10 {
			t.Errorf("%d sessions took %d more goroutines", len(peers), runtime.NumGoroutine()-before)
		}
		r.commit()
		for _, p := range peers {
			p.wantDurable(p.commit)
		}
	})
}
