package control

import "math/bits"

// fewSlots are too few to learn from, so a class of so many stays as counted.
const fewSlots = 8

// class sums up slots whose loads in a window's first half were within a factor of two.
type class struct{ slots, early, late, squares, products float64 }

// predict returns the load in the second half that goes with one in the first, by least squares.
func (c *class) predict(early float64) float64 {
	meanEarly, meanLate := c.early/c.slots, c.late/c.slots
	var slope float64
	if variance := c.squares/c.slots - meanEarly*meanEarly; variance > 1e-9*meanEarly*meanEarly {
		slope = min(max((c.products/c.slots-meanEarly*meanLate)/variance, 0), meanLate/meanEarly)
	}
	return meanLate + slope*(early-meanEarly)
}

// temper takes luck out of the slots' loads, given the part of each that fell in
// the window's first half. The slots that were sampled most are partly just lucky,
// and moving them would move less load than planned. Luck does not repeat, so a
// slot is worth what those like it got in the second half.
func (n *nodeRate) temper(early []float64) {
	var classes [65]class
	classOf := func(i int) *class { return &classes[bits.Len64(uint64(early[i]*n.seconds+0.5))] }
	var allLate float64
	for i, e := range early {
		c, late := classOf(i), n.slots[i].load-e
		*c, allLate = class{c.slots + 1, c.early + e, c.late + late, c.squares + e*e, c.products + e*late}, allLate+late
	}
	if allLate == 0 {
		return
	}
	var sum float64
	for i, e := range early {
		if c := classOf(i); c.slots > fewSlots {
			n.slots[i].load = c.predict(e) * n.load / allLate
		}
		sum += n.slots[i].load
	}
	// The node's total was not sampled, and stands.
	for i := range n.slots {
		n.slots[i].load *= n.load / sum
	}
}
