package session

import (
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func (p *peer) wantDurable(commit op.Commit) {
	p.t.Helper()
	for op.Commit(p.number(wire.TypeDurable)) < commit {
	}
}

func TestDurableAcknowledgementHoldsWritesAndWhateverSawThem(t *testing.T) {
	inBubble(t, ackDurable, func(t *testing.T, r *rig) {
		large := strings.Repeat("l", store.LargeValue+1)
		writer, reader, largeReader, loser, scanner := r.open(), r.open(), r.open(), r.open(), r.connect()
		release := r.block(memfs.Sync)
		writer.issue(incr("n", 1), set("large", large))
		writer.wantSilence()
		reader.issue(get("n"))
		reader.wantSilence()
		largeReader.issue(get("large"))
		largeReader.wantSilence()
		loser.issue(on(op.SetIfAbsent, "n"))
		loser.wantSilence()
		scanner.send(wire.Scan{View: 1, To: op.End}.Append(nil))
		scanner.wantSilence()
		resumed, _ := r.resume(writer, wire.Resumed)
		resumed.wantSilence()

		release()
		want(t, resumed.results(0, 2), "1 ok")
		want(t, reader.results(0, 1), "1")
		want(t, largeReader.results(0, 1), large)
		want(t, loser.results(0, 1), "mismatch")
		scanner.expect(wire.TypePage)
	})
}

func TestSyncIsAnsweredOnceItsCommitIsDurable(t *testing.T) {
	for _, o := range []options{ackMemory, commitsOff} {
		inBubble(t, o, func(t *testing.T, r *rig) {
			p, release := r.open(), r.block(memfs.Sync)
			want(t, p.do(incr("n", 1)), "1")
			p.send(wire.AppendNumber(nil, wire.TypeSync, p.commit))
			p.wantSilence()
			release()
			p.wantDurable(p.commit)
			synctest.Wait()
			want(t, r.restarted().run(get("n")), "1")

			p.send(wire.AppendNumber(nil, wire.TypeSync, p.commit))
			p.wantDurable(p.commit)
		})
	}
}

func TestACommitIsToldUnaskedEvenOnALaterConnection(t *testing.T) {
	inBubble(t, ackMemory, func(_ *testing.T, r *rig) {
		old := r.open()
		old.do(incr("n", 1))
		old.wantSilence()
		r.commit()
		old.wantDurable(old.commit)

		old.do(incr("n", 1))
		old.answered = 2
		p, _ := r.resume(old, wire.Resumed)
		r.commit()
		p.wantDurable(old.commit)
	})
}

// This is in real time: a deaf peer's session waits on a mutex, which a bubble can't wait out.
func TestIdleAndDeafConnectionsDelayNoCommit(t *testing.T) {
	r := newRig(t, ackMemory, memfs.New())
	idle, halfway, deaf := r.open(), r.open(), r.openDeaf()
	idle.do(incr("n", 1))
	halfway.do(incr("n", 1))
	halfway.send(claim(wire.TypeBatch, 1000))
	deaf.issue(incr("n", 1))
	for r.run(get("n")) != "3" {
	}
	r.commit()
	want(t, r.Store.Checkpoint(t.Context()), nil)
	// Had the commit waited for them to time out, these would be gone.
	want(t, deaf.listen().results(0, 1), "3")
	connections, _ := r.server.Counts()
	want(t, connections >= 3, true)
}

func TestReplaysWaitOutAFullDisk(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p := r.open()
		want(t, p.do(incr("k", 1)), "1")
		r.fs.SetHook(func(call memfs.Call) error {
			if call.Kind == memfs.Write {
				return syscall.ENOSPC
			}
			return nil
		})
		r.Store.Urge(r.Store.Latest())
		synctest.Wait()
		want(t, p.do(incr("k", 10)), "disk-full")

		replay := batchOf(wire.Batch{View: 1, First: 2, Answered: 2, Replay: true}, get("k"), incr("k", 100))
		p.send(replay)
		want(t, p.results(2, 3), "1")
		p.refused(true, "no space")
		r.fs.SetHook(func(memfs.Call) error { return nil })
		time.Sleep(time.Minute) // in the bubble

		p.answered = 3
		p, _ = r.resume(p, wire.Resumed)
		p.send(replay)
		want(t, p.results(3, 4), "101")
	})
}

func TestAStoreThatHasStoppedAnswersNothing(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		writer, reader := r.open(), r.open()
		want(t, writer.do(incr("k", 1)), "1")
		r.closesWith = vfs.ErrSync
		r.fs.SetHook(func(call memfs.Call) error {
			if call.Kind == memfs.Sync {
				return syscall.EIO
			}
			return nil
		})
		r.Store.Urge(r.Store.Latest())
		<-r.Store.Context().Done()
		writer.issue(incr("k", 1))
		writer.refused(true, "takes no writes")
		reader.issue(get("k"))
		reader.refused(true, "takes no writes")
	})
}
