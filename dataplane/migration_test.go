package dataplane

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/remudadb/remuda/metaraft/view"
)

var (
	allSlots  = view.SlotRange(0, view.Slots-1)
	lowerHalf = view.SlotRange(0, view.Slots/2-1)
)

func TestCountsAreExactWhileSlotsMoveThereAndBack(t *testing.T) {
	for name, adjust := range map[string]func(*StoreConfig){
		"commits on":               func(*StoreConfig) {},
		"commits off":              func(c *StoreConfig) { c.CommitInterval = 0 },
		"durable acknowledgements": func(c *StoreConfig) { c.AckDurable = true },
	} {
		t.Run(name, func(t *testing.T) {
			const keys = 3000
			c := newCluster(t, 3, adjust)
			a, b, third := c.nodes[0], c.nodes[1], c.nodes[2]
			c.fill(keys)
			var rounds atomic.Int64
			var stop atomic.Bool
			s, ended := c.dial().NewSession(c.ctx), make(chan error, 1)
			go func() {
				var err error
				for err == nil && !stop.Load() {
					err = addToAll(s, keys, rounds.Add(1))
				}
				ended <- errors.Join(err, s.Close())
			}()
			c.move(a, b, lowerHalf)
			c.move(b, a, lowerHalf)
			c.move(a, b, allSlots)
			c.move(b, third, lowerHalf)
			stop.Store(true)
			c.must(<-ended)
			c.expect(keys, rounds.Load()+1)
			if left := a.store().Count(&allSlots); left != 0 {
				t.Errorf("the first source still holds %d keys", left)
			}
		})
	}
}
