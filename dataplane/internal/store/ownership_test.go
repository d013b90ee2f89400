package store

import (
	"context"
	"errors"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/op"
	"github.com/remudadb/remuda/metaraft/view"
)

// impatient makes a call that would wait fail instead.
func impatient() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func slotOfKey(key string) view.SlotSet {
	slot := view.SlotOf([]byte(key))
	return view.SlotRange(slot, slot)
}

// leavePending starts an operation that must go pending.
func leavePending(t testing.TB, s *Session, o op.Op) {
	t.Helper()
	ops, out := []op.Op{o}, s.store.NewOutput()
	if n := s.Execute(ops, &out); n != 1 || ops[0].Status != op.Pending {
		t.Fatalf("%d operations were taken up, with status %d", n, ops[0].Status)
	}
}

// completed returns the result of a session's one pending operation.
func completed(t testing.TB, s *Session) op.Op {
	t.Helper()
	out := s.store.NewOutput()
	defer out.Reset()
	for len(out.Completed) == 0 {
		await(t, "the operation can go on", s.Ready)
		s.Complete(&out)
	}
	return out.Completed[0]
}

func TestAFreezeStopsNewOperationsAndSettlesPendingOnes(t *testing.T) {
	s, dir := calmSetup().start(t)
	session, moving := s.NewSession(), slotOfKey("moving")
	expect(t, session, op.Int, incr("moving", 5))
	evict(t, s)
	reached, release := logReads.hold(dir)
	leavePending(t, session, addOne("moving"))
	await(t, "the record is being read", reached)

	s.Own(&Ownership{Slots: everySlot, Kept: everySlot, Frozen: &moving})
	out, other := s.NewOutput(), s.NewSession()
	if n := other.Execute([]op.Op{addOne("staying"), get("moving"), addOne("staying")}, &out); n != 1 || !out.Stalled() {
		t.Errorf("%d operations were taken up; stalled: %t", n, out.Stalled())
	}
	if s.Settle(impatient(), &moving) == nil {
		t.Error("the slot settled with an operation pending")
	}
	settled := inBackground(func() error { return s.Settle(t.Context(), &moving) })
	release()
	if o := completed(t, session); o.Int != 6 {
		t.Errorf("the pending increment gave %d", o.Int)
	}
	must(t, await(t, "the slot has settled", settled))

	s.Own(&Ownership{Oldest: 2, Slots: everySlot.Without(&moving), Kept: everySlot})
	await(t, "the stalled session is woken", out.Room())
	if n := other.Execute([]op.Op{addOne("staying")}, &out); n != 0 || s.Serves(1) {
		t.Errorf("%d operations were taken up under a view that has lost a slot", n)
	}
}

func TestAPendingOperationFailsIfItsSlotIsTakenByForce(t *testing.T) {
	u := calmSetup().receiving()
	s, _ := u.start(t)
	session := s.NewSession()
	leavePending(t, session, addOne("k"))
	s.Own(&Ownership{Oldest: 2})
	u.ownership.Incoming.End()
	if o := completed(t, session); o.Status != op.StorageFault || entriesIn(s) != 0 {
		t.Errorf("it ended with status %d and %d, and left %d entries", o.Status, o.Int, entriesIn(s))
	}
}

func TestScansWaitForFrozenAndIncompleteSlots(t *testing.T) {
	s, _ := calmSetup().start(t)
	slots := view.SlotRange(7, 7)
	in, start, end := NewIncoming(&slots), op.PositionOf(7, 0), op.PositionOf(8, 0)
	for _, c := range []struct {
		ownership Ownership
		relieve   func()
	}{
		{Ownership{Frozen: &slots}, func() { s.Own(ownAll()) }},
		{Ownership{Incoming: in}, func() { s.Arrived(in, end-1, end) }},
	} {
		s.Own(&c.ownership)
		s.Arrived(in, start, end-1)
		if to, err := s.AwaitReadable(impatient(), 0, op.End); to != start || err != nil {
			t.Errorf("a scan from before the slot may go to %#x: %v", to, err)
		}
		if _, err := s.AwaitReadable(impatient(), start, op.End); !errors.Is(err, context.Canceled) {
			t.Errorf("a scan in the slot did not wait: %v", err)
		}
		reach := inBackground(func() op.Position {
			to, _ := s.AwaitReadable(t.Context(), start, op.End)
			return to
		})
		if c.ownership.Incoming != nil {
			eventually(t, "the scan is counted", func() bool { return in.Scans() == 1 })
		}
		if c.relieve(); await(t, "the scan may start", reach) != op.End || in.Scans() != 0 {
			t.Errorf("the scan may not go to the end, or %d still count as waiting", in.Scans())
		}
	}
}
