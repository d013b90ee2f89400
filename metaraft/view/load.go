package view

// Load is what one data node has counted for each slot. Rates come from the
// difference between two that have the same Incarnation.
type Load struct {
	// Incarnation changes when the counts start again from zero.
	Incarnation uint64 `json:"incarnation"`
	// Capacity is about how many keys the node has memory for.
	Capacity int64 `json:"capacity"`
	// Slots are in order. They leave out those with nothing to count, and include those that have left.
	Slots []SlotLoad `json:"slots"`
}

// SlotLoad is one slot's counts on one node.
type SlotLoad struct {
	Slot Slot `json:"slot"`
	// Operations, and the Bytes of their keys and values, are estimated by sampling.
	Operations uint64 `json:"operations"`
	Bytes      uint64 `json:"bytes"`
	Keys       int64  `json:"keys"`
}
