package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/remudadb/remuda/dataplane/internal/wake"
)

// hold keeps the rolling checkpoint off the disk while requests wait for other syncs.
type hold struct {
	until atomic.Pointer[time.Time]
	// occupied is set while a part is published and old files are deleted. That
	// can't make way, and delays any sync on the same disk by tens of milliseconds.
	occupied atomic.Bool
	vacated  wake.Signal
}

// HoldCheckpoints keeps the rolling checkpoint off the disk for d. First it waits,
// for as long at most, until that has ended a step which it can't break off.
func (s *Store) HoldCheckpoints(ctx context.Context, d time.Duration) {
	h := &s.checkpoints.hold
	h.until.Store(new(time.Now().Add(d)))
	if mark := h.vacated.Mark(); h.occupied.Load() {
		ctx, cancel := context.WithTimeout(ctx, d)
		defer cancel()
		_ = h.vacated.Wait(ctx, mark) // A hold only saves time, so it can do without.
	}
}

// makeWay sits out a hold, and one more that comes meanwhile, unless writers are
// waiting for the checkpoint. It then goes on, or a long move would starve it.
func (s *Store) makeWay() {
	c := &s.checkpoints
	for range 2 {
		until := c.hold.until.Swap(nil)
		// The bell may have rung long ago.
		for open := until != nil; open && time.Until(*until) > 0 && !c.holdsWrites.Load(); {
			open = s.pause(time.Until(*until), c.urged)
		}
	}
}

func (h *hold) occupy() (vacate func()) {
	h.occupied.Store(true)
	return func() {
		h.occupied.Store(false)
		h.vacated.Broadcast()
	}
}
