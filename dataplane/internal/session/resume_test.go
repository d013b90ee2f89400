package session

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/store"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
	"github.com/remudadb/remuda/dataplane/internal/wire"
)

func TestAResumedSessionGetsItsUnacknowledgedRepliesAgain(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		old := r.open()
		old.do(incr("n", 1))
		old.do(incr("n", 1), get("n"), get("absent"))
		old.hangUp()
		old.answered = 1
		p, welcome := r.resume(old, wire.Resumed)
		want(t, welcome.Session, old.id)
		want(t, welcome.Point.Next, 4)
		want(t, p.results(1, 4), "2 2 none")
		want(t, p.do(incr("n", 1)), "3")
	})
}

func TestRepeatedSerialsAreSkipped(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		p := r.open()
		want(t, p.do(incr("n", 1), incr("n", 10)), "1 11")
		p.next = 0
		p.issue(incr("n", 1), incr("n", 10))
		p.wantSilence()
		p.next = 1
		p.issue(incr("n", 10), incr("n", 100))
		want(t, p.results(2, 3), "111")
	})
}

func TestATakeOverWaitsForWhatTheOldConnectionBegan(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.run(set("cold", "5"))
		r.chill()
		old, release := r.open(), r.block(memfs.Read)
		old.issue(incr("cold", 1))
		old.wantSilence()
		p := r.connect()
		p.send(wire.Hello{Node: nodeID, Session: old.id}.Append(nil))
		old.expect(0)
		p.wantSilence()
		release()
		p.expect(wire.TypeWelcome)
		want(t, p.results(0, 1), "6")
		r.wantCounts(1, 1)
	})
}

func TestATakeOverCutsABlockedBatchAtThePointThatItTells(t *testing.T) {
	inBubble(t, commitsOff, func(t *testing.T, r *rig) {
		old := r.openDeaf()
		old.issue(times(50_000, incr("n", 1))...)
		synctest.Wait()
		p, welcome := r.resume(old, wire.Resumed)
		taken := welcome.Point.Next
		if taken == 0 || taken == 50_000 {
			t.Fatalf("the batch was cut at %d", taken)
		}
		want(t, strings.HasSuffix(p.results(0, taken), fmt.Sprint(" ", taken)), true)
		want(t, p.do(get("n")), fmt.Sprint(taken))
	})
}

func TestRepliesThatWereNotKeptComeBackAsLost(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		large, medium := strings.Repeat("l", store.LargeValue+1), strings.Repeat("m", store.LargeValue)
		r.run(set("large", large), set("medium", medium))
		old := r.open()
		want(t, old.do(incr("n", 1), get("large"), incr("n", 1)), "1 "+large+" 2")
		p, _ := r.resume(old, wire.Resumed)
		want(t, p.results(0, 3), "1 lost 2")

		old = r.open()
		old.do(times(maxKept/len(medium)+8, get("medium"))...)
		old.do(incr("n", 1))
		p, _ = r.resume(old, wire.Resumed)
		results := strings.Fields(p.results(0, old.next))
		want(t, results[0]+" "+results[len(results)-1], "lost 3")
		p.bye()

		// Once others have used up the node's memory for replies, a write's goes too.
		for _, other := range crowd(60, r.open) {
			other.do(get("medium"), get("medium"))
			synctest.Wait()
		}
		old = r.open()
		old.do(incr("n", 1), incr("large", 1), get("medium"), get("medium"))
		synctest.Wait()
		old.do(incr("n", 1))
		p, _ = r.resume(old, wire.Resumed)
		want(t, p.results(0, 5), "lost no-integer lost lost 5")
	})
}

func TestASessionEndsWithByeOrSomeTimeAfterItsConnection(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		polite, gone := r.open(), r.open()
		polite.bye()
		r.resume(polite, wire.Expired)
		gone.hangUp()
		time.Sleep(sessionTimeout - time.Second)
		back, _ := r.resume(gone, wire.Resumed)
		back.hangUp()
		time.Sleep(sessionTimeout + time.Second)
		p, _ := r.resume(gone, wire.Expired)
		p.hello(op.SessionID{}, 0, wire.Opened)
		want(t, p.do(incr("n", 1)), "1")
		r.wantCounts(2, 1)
	})
}

func TestAfterACrashEachSessionLearnsItsDurablePoint(t *testing.T) {
	inBubble(t, ackMemory, func(t *testing.T, r *rig) {
		r.run(set("cold", "5"))
		r.chill()
		writer, reader, ended := r.open(), r.open(), r.open()
		ended.do(incr("other", 1))
		r.commit()
		ended.bye()
		synctest.Wait()
		release := r.block(memfs.Read)
		writer.issue(incr("cold", 1), incr("n", 1), on(op.Delete, "absent"))
		want(t, writer.results(1, 3), "1 none")
		r.commit()
		writer.do(incr("n", 10))
		tooNew := r.open()
		tooNew.do(incr("n", 100))

		after := r.restarted()
		release()
		_, welcome := after.resume(writer, wire.Recovered)
		want(t, fmt.Sprint(welcome.Point), fmt.Sprint(op.Point{Next: 3, Exceptions: []op.Exception{
			{Serial: 0, Status: op.Pending}, {Serial: 2, Status: op.NotFound},
		}}))
		for _, p := range []*peer{reader, tooNew} {
			_, welcome = after.resume(p, wire.Recovered)
			want(t, welcome.Point.Next, 0)
		}
		after.resume(ended, wire.Expired)
		after.resume(&peer{id: op.SessionID{Incarnation: 1, Counter: 1}}, wire.Expired)
		want(t, after.run(get("n"), get("cold")), "1 5")

		time.Sleep(sessionTimeout + time.Second)
		after.resume(writer, wire.Expired)
	})
}

func TestAHelloForAnotherNodeIsTurnedAway(t *testing.T) {
	inBubble(t, ackMemory, func(_ *testing.T, r *rig) {
		p := r.connect()
		p.send(wire.Hello{Node: "n2"}.Append(nil))
		p.refused(true, "another node")
		r.wantCounts(0, 0)
	})
}
