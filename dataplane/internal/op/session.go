package op

import (
	"cmp"
	"slices"
)

// Serial numbers the operations of one session, from zero.
type Serial uint64

// Commit numbers a node's commits, from one.
type Commit uint64

// SessionID names a session on one node. The zero value names none.
type SessionID struct {
	// Incarnation rises with each start of the node.
	Incarnation uint64 `json:"incarnation"`
	// Counter counts the sessions of one incarnation, from one.
	Counter uint64 `json:"counter"`
}

// Point says which operations of a session have taken effect.
type Point struct {
	// Next is the first serial that the node has not taken up.
	Next Serial `json:"next"`
	// Exceptions, in rising order, are the operations below Next that are still
	// Pending, and the writes without effect whose replies are unacknowledged.
	Exceptions []Exception `json:"exceptions,omitempty"`
}

// Exception is an operation below a point that has not taken effect.
type Exception struct {
	Serial Serial `json:"serial"`
	Status Status `json:"status"`
}

// Status returns what is known of an unacknowledged operation: Pending if it
// was not executed, Lost if it succeeded, or else why it had no effect.
func (p *Point) Status(serial Serial) Status {
	if serial >= p.Next {
		return Pending
	}
	i, found := slices.BinarySearchFunc(p.Exceptions, serial, func(e Exception, s Serial) int {
		return cmp.Compare(e.Serial, s)
	})
	if found {
		return p.Exceptions[i].Status
	}
	return Lost
}
