package dashboard

import (
	"math"
	"sync"
	"time"

	"github.com/remudadb/remuda/metaraft/view"
)

const (
	// The counts are sampled, so one second of them is mostly noise. Older ones
	// weigh less by a factor of e for each smoothing.
	smoothing = 4 * time.Second
	// Taking the counts is most of what a viewer costs a node, so heatPause lies
	// between, or firstPause while there is nothing to show yet.
	heatPause  = 2500 * time.Millisecond
	firstPause = 500 * time.Millisecond
	// heatLife is how long counts say anything of the present.
	heatLife = 15 * time.Second
)

// SlotRate is a slot, and its operations per second.
type SlotRate [2]float64

// heat turns a node's counts per slot into rates, while somebody asks for them.
type heat struct {
	mu          sync.Mutex
	at          time.Time
	incarnation uint64
	slots       *[view.Slots]slotHeat
	// seconds is the time that the recent operations took, weighed as they are.
	seconds float64
	rates   []SlotRate
}

type slotHeat struct {
	total  uint64
	recent float64
}

// measure returns the slots that are in use. The caller must not change them.
func (h *heat) measure(now time.Time, count func() (*view.Load, error)) (_ []SlotRate, measuring bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	passed := now.Sub(h.at)
	if passed < firstPause || passed < heatPause && h.seconds > 0 {
		return h.rates, h.seconds == 0
	}
	load, err := count()
	if err != nil {
		// A node that does not serve has no heat.
		return nil, false
	}
	fresh := passed > heatLife || load.Incarnation != h.incarnation
	h.at, h.incarnation, h.rates = now, load.Incarnation, nil
	if fresh {
		h.slots, h.seconds = new([view.Slots]slotHeat), 0
		for _, s := range load.Slots {
			h.slots[s.Slot].total = s.Operations
		}
		return nil, true
	}
	kept := math.Exp(-passed.Seconds() / smoothing.Seconds())
	h.seconds = h.seconds*kept + passed.Seconds()
	for _, s := range load.Slots {
		slot := &h.slots[s.Slot]
		slot.total, slot.recent = s.Operations, slot.recent*kept+float64(s.Operations-slot.total)
		if rate := math.Round(10*slot.recent/h.seconds) / 10; rate > 0 {
			h.rates = append(h.rates, SlotRate{float64(s.Slot), rate})
		}
	}
	return h.rates, false
}
