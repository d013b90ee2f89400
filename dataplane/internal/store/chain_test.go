package store

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/dataplane/internal/vfs/memfs"
)

// coverUnderALateWorker sets {t}k twice, the second time blindly, and returns a
// worker from an epoch in which the first record is still in memory.
func coverUnderALateWorker(t *testing.T, s *Store, dir *memfs.FS) *worker {
	session := s.NewSession()
	expect(t, session, op.OK, set("{t}k", "old", 0))
	old := entryOf(s, "{t}k").Address()

	// The worker enters while the page is being written, and is next waited for at the head.
	reached, release := calls{memfs.Sync, "log-"}.hold(dir)
	for ok := true; ok; {
		_, ok = s.log.Allocate(s.limits.Geometry.PageSize)
	}
	await(t, "the page is written", reached)
	w := s.acquireSpare()
	release()
	eventually(t, "the head has passed it", func() bool { return s.log.Memory().Head > old })
	s.config.Budget.Charge(-mib)
	expect(t, session, op.OK, set("{t}k", "new", 0))
	return w
}

func TestACoveredVersionStaysCoveredInMemory(t *testing.T) {
	for _, recovered := range []bool{false, true} {
		t.Run(fmt.Sprint("recovered: ", recovered), func(t *testing.T) {
			u := calmSetup().colliding()
			s, dir := u.start(t)
			w := coverUnderALateWorker(t, s, dir)
			w.do(t, set("{t}j", "j", 0)) // journals all three records
			if !recovered {
				w.do(t, set("{t}k", "longer than before", 0)) // copies all three
			}
			w.release()
			want := model{"{t}j": {value: "j"}, "{t}k": {value: "longer than before"}}
			if commit(t, s); recovered {
				s, want["{t}k"] = u.afterPowerLoss(t, dir), stored{value: "new"}
			}
			want.mustEqual(t, contents(t, s))

			expect(t, s.NewSession(), op.OK, del("{t}k"))
			flush(t, s)
			must(t, s.Compact(testContext(t)))
			model{"{t}j": {value: "j"}}.mustEqual(t, contents(t, s))
		})
	}
}

func TestAChainRisesThoughAWorkersChunkLiesLower(t *testing.T) {
	s, _ := calmSetup().colliding().start(t)
	low, high := s.acquireSpare(), s.acquireSpare()
	low.do(t, addOne("other"))
	high.do(t, addOne("{t}a"))
	older := entryOf(s, "{t}a").Address()
	low.do(t, addOne("{t}b"))
	low.release()
	high.release()
	if newer := entryOf(s, "{t}b").Address(); newer <= older {
		t.Errorf("the record at %#x chains to one at %#x", newer, older)
	}
}

func TestCompactionKeepsAWriteThatLandsAtAnyOfItsReads(t *testing.T) {
	for landed, at := true, int64(1); landed; at++ {
		u := calmSetup().colliding()
		u.logShare = 0
		s, dir := u.start(t)
		session := s.NewSession()
		for _, o := range []op.Op{set("{t}a", "a", 0), set("{t}b", "b", 0), set("{t}c", "c", 0), del("{t}a")} {
			expect(t, session, op.OK, o)
			evict(t, s)
		}
		var reads atomic.Int64
		reached, resume := make(chan struct{}), make(chan struct{})
		dir.SetHook(func(call memfs.Call) error {
			if logReads.match(call) && reads.Add(1) == at {
				close(reached)
				<-resume
			}
			return nil
		})
		want := model{"{t}b": {value: "b"}, "{t}c": {value: "c"}}
		compacted := inBackground(func() error { return s.Compact(testContext(t)) })
		select {
		case <-reached:
			expect(t, session, op.OK, del("{t}b"), set("{t}c", "later", 0))
			evict(t, s)
			close(resume)
			must(t, await(t, "compaction ends", compacted))
			want = model{"{t}c": {value: "later"}}
		case err := <-compacted:
			must(t, err)
			dir.SetHook(nil)
			if landed = false; at < 5 {
				t.Fatalf("compaction made only %d reads", at-1)
			}
		}
		want.mustEqual(t, contents(t, s))
		want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
	}
}

func TestCompactionCorrectsTheCountAfterABlindUpsertCollides(t *testing.T) {
	u := calmSetup().colliding()
	s, dir := u.start(t)
	session := s.NewSession()
	counts := func(s *Store, want int64) {
		t.Helper()
		if keys := s.Stats().Keys; keys != want {
			t.Errorf("%d keys are counted, want %d", keys, want)
		}
	}
	for _, key := range []string{"{t}a", "{t}a", "{t}b"} {
		expect(t, session, op.OK, set(key, key, 0))
		evict(t, s)
		counts(s, 1)
	}
	if reads := s.Stats().DiskReads; reads != 0 {
		t.Errorf("the upserts made %d reads", reads)
	}
	want := model{"{t}a": {value: "{t}a"}, "{t}b": {value: "{t}b"}}
	want.mustEqual(t, contents(t, s))
	must(t, s.Compact(testContext(t)))
	counts(s, 2)

	// Once a chain is known to hold several keys, upserts read it.
	evict(t, s)
	expect(t, session, op.OK, set("{t}c", "", 0), set("{t}d", "", 0), set("{t}a", "", 0), del("{t}b"))
	counts(s, 3)
	commit(t, s)
	counts(u.afterPowerLoss(t, dir), 3)
}

func TestADeletedKeyStaysDeletedInEveryOrderOfEvents(t *testing.T) {
	t.Parallel()
	// Evict, checkpoint, compact and restart.
	const events = "ekcr"
	for order := 0; order < 4*4*4; order += scaled(1, 5) {
		u := calmSetup().colliding()
		u.logShare = 0
		s, dir := u.start(t)
		session, soon := s.NewSession(), u.clock.time()+10
		expect(t, session, op.OK, set("{t}deleted", "old", 0), set("{t}shortened", "old", 0), set("{t}kept", "kept", 0), set("alone", "old", 0))
		evict(t, s)
		expect(t, session, op.OK, set("alone", "new", 0), del("alone"), del("{t}deleted"), expire("{t}shortened", soon))
		u.clock.advance(10)
		for _, event := range []byte{events[order%4], events[order/4%4], events[order/16], 'r'} {
			switch event {
			case 'e':
				evict(t, s)
			case 'k':
				must(t, s.Checkpoint(testContext(t)))
			case 'c':
				must(t, s.Compact(testContext(t)))
			case 'r':
				commit(t, s)
				dir = dir.Crash(nil)
				s = u.keep(t, dir)
			}
			model{"{t}kept": {value: "kept"}}.mustEqual(t, contents(t, s))
		}
	}
}
