package store

import (
	"fmt"
	"testing"

	"github.com/remudadb/remuda/dataplane/internal/index"
	"github.com/remudadb/remuda/dataplane/internal/op"
)

// The worker with the earlier ticket writes last. Redo must follow the writes.
func TestRedoKeepsTheOrderOfTwoWorkersWrites(t *testing.T) {
	const era, stamps = 1 << eraShift, index.StampMask + 1
	// First is the early worker's ticket, and gap how many others come before the late one's.
	for name, c := range map[string]struct {
		first, gap uint64
		growth     int
	}{
		"next ticket":           {first: 1000},
		"most of an era later":  {first: era, gap: era - 100},
		"across an era":         {first: era - 1},
		"across the last stamp": {first: stamps - 1},
		"with the same stamp":   {first: 1000, gap: stamps - 1},
		"beyond the window":     {first: 1000, gap: stampWindow},
		"across the last era":   {first: era<<eraBits - 1},
		"in a rebuilt table":    {first: 1000, growth: 40},
	} {
		for _, last := range []op.Op{addOne("{t}k"), set("{t}k", "3", 0)} {
			t.Run(fmt.Sprint(name, ", operation ", last.Code), func(t *testing.T) {
				u := calmSetup()
				u.limits.Tick = patience // nothing else takes workers or tickets
				s, dir := u.start(t)
				expect(t, s.NewSession(), op.Int, addOne("{t}k"), addOne("other"))
				commit(t, s)

				s.order.tickets.Store(c.first - 2)
				s.order.take()
				early, late := s.acquireSpare(), s.acquireSpare()
				early.do(t, addOne("other"))
				s.order.tickets.Add(c.gap)
				late.do(t, addOne("{t}k"))
				want := model{"{t}k": {value: "3"}, "other": {value: "2"}}
				for _, o := range each("{t}", c.growth, addOne) {
					want.apply(o, 0)
					late.do(t, o)
				}
				early.do(t, last)
				early.release()
				late.release()
				commit(t, s)
				want.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
			})
		}
	}
}

func TestAWorkerFollowsTheCutInMidBatch(t *testing.T) {
	u := calmSetup()
	s, dir := u.start(t)
	w := s.acquireSpare()
	w.do(t, addOne("k"))
	cut := s.Latest()
	s.Urge(cut)
	eventually(t, "the next commit is open", func() bool { return s.order.open() > cut })
	expect(t, s.NewSession(), op.Int, incr("k", 10))
	w.do(t, addOne("k")) // sees the ten, so it can't be in the earlier commit
	if s.Durable() >= cut {
		t.Error("the commit did not wait for its worker")
	}
	w.release()
	eventually(t, "the commit is durable", func() bool { return s.Durable() == cut })
	model{"k": {value: "1"}}.mustEqual(t, contents(t, u.afterPowerLoss(t, dir)))
}
